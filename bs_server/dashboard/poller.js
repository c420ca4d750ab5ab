// Runs one task about once a second: never twice at a time, and not in a hidden tab.

const PERIOD_MS = 1000;
const RETRY_MS = 2000;

/** `task` gives "again", "retry" to go on more slowly, or "stop" to wait for `wake`. Gives `wake`. */
export function startPolling(task, onPause) {
  let timer;
  let running = false;
  let woken = false;

  async function wake() {
    clearTimeout(timer);
    woken = running;
    if (running) return;
    if (document.hidden) return onPause();
    running = true;
    const started = performance.now();
    let next = "retry";
    try {
      next = await task();
    } finally {
      running = false;
      // A slow base station gets as long a rest as it took to answer.
      const took = performance.now() - started;
      const rest = next === "retry" ? RETRY_MS : Math.max(PERIOD_MS - took, took);
      if (woken || next !== "stop") timer = setTimeout(wake, woken ? 0 : rest);
    }
  }

  document.addEventListener("visibilitychange", wake);
  wake();
  return wake;
}
