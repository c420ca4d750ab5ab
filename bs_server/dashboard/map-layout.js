// Where a network's cells and UEs lie on its map: a square of `SIDE` units, with y downwards.

export const SIDE = 400;
const MARGIN = 8;
/** The corners of the third of a site's hexagon that a cell faces: degrees from boresight, and reach in spacings. */
const SECTOR = [[0, 0], [-60, 1 / 2], [-30, 1 / Math.sqrt(3)], [30, 1 / Math.sqrt(3)], [60, 1 / 2]];
/** Where a cell's label may stand, in the same terms. It takes the first that no UE is near. */
const LABEL_SPOTS = [[0, 0.29], [-25, 0.38], [25, 0.38], [-30, 0.22], [30, 0.22], [0, 0.4], [0, 0.16]];
const LABEL_ROOM = 0.11;
const LONE_SPACING_M = 200;

const distance = ([x1, y1], [x2, y2]) => Math.hypot(x1 - x2, y1 - y2);
const placeOf = ({ site }) => [site.x_m, site.y_m];
const least = (values) => values.reduce((a, b) => Math.min(a, b), Infinity);
const most = (values) => values.reduce((a, b) => Math.max(a, b), -Infinity);

function towards([x, y], degrees, reach) {
  const angle = (degrees * Math.PI) / 180;
  return [x + reach * Math.cos(angle), y + reach * Math.sin(angle)];
}

/** Metres to the map, so that all `points` fit and north is up. */
function fitting(points) {
  const ranges = [0, 1].map((axis) => points.map((point) => point[axis])).map((all) => [least(all), most(all)]);
  const scale = (SIDE - 2 * MARGIN) / most(ranges.map(([low, high]) => high - low));
  const [middleX, middleY] = ranges.map(([low, high]) => (low + high) / 2);
  return ([x, y]) => [SIDE / 2 + scale * (x - middleX), SIDE / 2 - scale * (y - middleY)];
}

function onSites(runs) {
  const sites = runs.map(placeOf);
  const nearest = least(sites.flatMap((a) => sites.map((b) => distance(a, b))).filter(Boolean));
  const spacing = Number.isFinite(nearest) ? nearest : LONE_SPACING_M;
  const within = (run, degrees, reach) => towards(placeOf(run), run.site.azimuth_deg + degrees, reach * spacing);
  const outlineOf = (run) => SECTOR.map((corner) => within(run, ...corner));
  const placed = (run) => run.ues.filter(({ place }) => place);
  const places = runs.flatMap(placed).map(({ place }) => place);
  const roomAt = (spot) => Math.min(LABEL_ROOM * spacing, least(places.map((place) => distance(place, spot))));
  const clearest = (spots) => spots.reduce((best, spot) => (roomAt(spot) > roomAt(best) ? spot : best));
  const toMap = fitting([...runs.flatMap(outlineOf), ...places]);
  const cells = runs.map((run) => ({
    run,
    outline: outlineOf(run).map(toMap),
    label: toMap(clearest(LABEL_SPOTS.map((spot) => within(run, ...spot)))),
    site: toMap(placeOf(run)),
    ues: placed(run).map((ue) => ({ ...ue, at: toMap(ue.place) })),
  }));
  return { cells, spacing: Number.isFinite(nearest) ? spacing : null, hasSites: true };
}

/** Each cell is a square, with its label on top and its UEs in rows below. */
function asTiles(runs) {
  const columns = Math.ceil(Math.sqrt(runs.length));
  const size = (SIDE - 2 * MARGIN) / columns;
  const top = (SIDE - size * Math.ceil(runs.length / columns)) / 2;
  const cells = runs.map((run, number) => {
    const [column, row] = [number % columns, Math.floor(number / columns)];
    const within = ([x, y]) => [MARGIN + size * (column + x), top + size * (row + y)];
    const across = Math.ceil(Math.sqrt(2 * run.ues.length));
    const rows = Math.ceil(run.ues.length / across);
    const seat = (place) => [
      0.1 + (0.8 * ((place % across) + 0.5)) / across,
      0.4 + (0.5 * (Math.floor(place / across) + 0.5)) / rows,
    ];
    return {
      run,
      outline: [[0, 0], [1, 0], [1, 1], [0, 1]].map(within),
      label: within([0.5, 0.24]),
      ues: run.ues.map((ue, place) => ({ ...ue, at: within(seat(place)) })),
    };
  });
  return { cells, spacing: null, hasSites: false };
}

/** Each cell's `outline`, the places of its `label` and its `site`, and its `ues` with where each is `at`. */
export const layOut = (runs) => (runs.every(({ site }) => site) ? onSites(runs) : asTiles(runs));
