"""/docs works offline and behind a path prefix, and so do its examples."""

import re

from tests.servers import Station, channels, small_model


def execute(page, method, route):
    """Events stand in for the mouse, since scrolling this long page costs many seconds."""
    block = page.locator(f'.opblock-{method}:has([data-path="/v1/cells/{{cell}}/{route}"])')
    block.locator(".opblock-summary-control").dispatch_event("click")
    block.locator(".try-out__btn").dispatch_event("click")
    with page.expect_response(f"**/{route}*") as answer:
        block.locator(".execute").dispatch_event("click")
    assert answer.value.ok, answer.value.text()
    return answer.value.json()


def test_the_examples_name_the_cell_model_and_ues_that_the_token_shows(page, console_errors, tmp_path):
    model = small_model(codec="pca")
    with Station(tmp_path, token="secret") as bs:
        bs.deploy(model, "lab", ["a"])
        assert bs.report("lab", "a", model.encode(channels(1)[0])).is_success
        parameters = bs.ok("GET", "/openapi.json")["paths"]["/v1/cells/{cell}/precode"]["post"]["parameters"]
        assert parameters[0]["example"] == "default"

        prefix, outside = f"{bs.url}/proxy", []

        def proxy(route):
            if route.request.url.startswith(f"{prefix}/"):
                route.continue_(url=route.request.url.replace(prefix, bs.url))
            else:
                outside.append(route.request.url)
                route.abort()

        page.route(re.compile("^http"), proxy)
        page.set_default_timeout(120_000)
        page.set_viewport_size({"width": 600, "height": 200})
        page.goto(f"{prefix}/docs")
        page.locator("button.authorize").dispatch_event("click")
        page.locator(".auth-container input").fill("secret")
        with page.expect_response("**/v1/cells/lab/ues"):
            page.locator(".auth-container button.authorize").dispatch_event("click")
        page.locator(".auth-container .btn-done").dispatch_event("click")

        activated = execute(page, "put", "model")
        assert (activated["cell"], activated["model"], activated["revision"]) == ("lab", model.id, 1)
        assert [ue["ue"] for ue in execute(page, "post", "precode")["ues"]] == ["a"]
        assert [grant["ue"] for grant in execute(page, "post", "slots")["grants"]] == ["a"]
    assert outside == []
    console_errors[:] = [error for error in console_errors if "401" not in error]
