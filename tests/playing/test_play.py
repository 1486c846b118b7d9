"""`hydrogym play`: in the terminal, over HTTP, and in a real browser."""

import http.client
import io
import json
import re
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager

import pytest
from playwright.sync_api import expect
from support.tiny import plant, reservoir, river

import hydrogym
from hydrogym import Game
from hydrogym.playing.server import listen, server_for
from hydrogym.playing.session import GameSession

NASTY = "</script><img src=x onerror=alert(1)>[bold]"
SMALL = river([20, 60, 10, 70, 30, 50], [reservoir(start=45, final=20)])
LONG = "The upper lake, whose name is very long"
FORK = river(
    [50] * 12,
    [reservoir(LONG, 90, inflow_m3s=30), reservoir("East", 50), reservoir("West", 0, most=0), reservoir("Low", 50)],
    [
        *({**plant(f"{LONG} {side}", to=side, lag_minutes=90), "from": LONG} for side in ("East", "West")),
        *(plant(side, to="Low", lag_minutes=60) for side in ("East", "West")),
        plant("Low"),
    ],
    [{"name": "Fish ladder", "from": "East", "max_flow_m3s": 2}],
)
expect.set_options(timeout=60_000)


@pytest.fixture
def terminal(run_command, monkeypatch):
    def play(commands, *arguments):
        monkeypatch.setattr(sys, "stdin", io.StringIO(commands.replace("; ", "\n")))
        return run_command("play", *arguments, "--terminal")

    return play


@contextmanager
def serving(game):
    """Gives the port."""
    session = GameSession(game)
    server = server_for(session)
    with listen(0) as listener:
        port, thread = listener.getsockname()[1], threading.Thread(target=server.run, args=([listener],))
        thread.start()
        try:
            yield port
        finally:
            server.should_exit = True
            thread.join()
            session.close()


@contextmanager
def running(folder, *arguments):
    """The command in a process of its own. Gives it, and its port."""
    command = [sys.executable, "-m", "hydrogym", "play", *map(str, arguments), "--no-browser"]
    with subprocess.Popen(command, cwd=folder, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield process, int(re.fullmatch(r"Play at http://127\.0\.0\.1:(\d+)/\n", process.stdout.readline())[1])
        finally:
            process.kill()


def ask(port, path, body=None, **headers):
    with closing(http.client.HTTPConnection("127.0.0.1", port, timeout=60)) as connection:
        connection.request(
            "GET" if body is None else "POST", path, body, {"Content-Type": "application/json"} | headers
        )
        answer = connection.getresponse()
        is_json = answer.getheader("Content-Type") == "application/json"
        return answer.status, json.loads(answer.read()) if is_json else answer.read().decode()


def command(port, action, revision=None, **keys):
    revision = revision or ask(port, "/state")[1]["revision"]
    return ask(port, "/command", json.dumps({"revision": revision, "action": action, **keys}))


@pytest.fixture
def visit(browser):
    """Open a tab. An error, a dialog or a request to another place fails the test."""
    context, complaints = browser.new_context(viewport={"width": 1366, "height": 768}), []

    def open_tab(port):
        page, address = context.new_page(), f"http://127.0.0.1:{port}/"
        for event in ("pageerror", "dialog"):
            page.on(event, lambda what: complaints.append(str(what)))
        page.on("console", lambda said: "Failed to load resource" in said.text or complaints.append(said.text))
        page.on("request", lambda request: request.url.startswith(address) or complaints.append(request.url))
        page.goto(address)
        page.wait_for_selector("body[aria-busy=false]")
        return page

    yield open_tab
    context.close()
    assert complaints == []


def test_a_week_in_the_terminal(terminal, tmp_path):
    status, out, _ = terminal("set Plant 120; step 24; undo; hint; save copy.json; quit; step", "single-plant")
    assert status == 0 and "step 23 of 168" in out and "that its water is worth if kept" in out
    assert Game.resume(tmp_path / "copy.json").now == 23
    status, out, _ = terminal("auto; export schedule.csv", "single-plant", "--resume", "single-plant.game.json")
    replayed = hydrogym.simulate("single-plant", tmp_path / "schedule.csv")
    assert status == 0 and f"step 168 of 168  score {replayed.objective:,.2f} EUR" in out
    assert replayed.schedule["Plant.flow_m3s"][:23].eq(120).all() and replayed.feasible
    assert all(words in out for words in ("Run-of-river", "Best plan", "Where most was lost"))


@pytest.mark.parametrize(
    ("line", "column", "setting"),
    [
        ("set Sv Petka 45", "Sv Petka.flow_m3s", (45, "m3s")),
        ('SET  "sv petka"  45.5 m3/s', "Sv Petka.flow_m3s", (45.5, "m3s")),
        ("set Matka 4MW", "Matka.flow_m3s", (4, "mw")),
        ("set 'Sv Petka' spill 3", "Sv Petka.spill_m3s", (3, "m3s")),
        ("set Matka.spill_m3s 1e1", "Matka.spill_m3s", (10, "m3s")),
    ],
)
def test_ways_to_write_a_setting(terminal, line, column, setting, tmp_path):
    terminal(f"{line}; step", "--save", "game.json")
    assert Game.resume(tmp_path / "game.json").settings[column] == setting


def test_a_bad_line_gets_a_message_and_changes_nothing(terminal, tmp_path):
    bad = "sett Matka 1; set; set Matka; set Matka 1,5; set Matka inf; step 0; step x; goto 9; day 2; take; auto -1"
    bad += "; auto 2 nobody; export .; save a\0b"
    status, _, error = terminal(f"set Matka 10; step; {bad}; step")
    assert status == 0 and error.count("Error: ") == len(bad.split("; "))
    assert Game.resume(tmp_path / "treska.game.json").schedule["Matka.flow_m3s"].tolist() == [10, 10]


def test_a_new_game_takes_a_new_file_and_an_unplayed_one_leaves_none(terminal, tmp_path):
    for commands in ("step", "step 2", "help"):
        terminal(commands)
    assert {file.name: Game.resume(file).now for file in tmp_path.iterdir()} == {
        "treska.game.json": 1,
        "treska-2.game.json": 2,
    }
    assert "exists already" in terminal("step", "--resume", "treska.game.json", "--save", "treska-2.game.json")[2]
    for others in (["lagged"], ["--forecast", "day-ahead"], ["--start", "2024-06-03"]):
        status, _, error = terminal("step", "--resume", "treska.game.json", *others)
        assert status == 2 and "A saved game holds its own" in error


def test_real_prices_behind_a_forecast(terminal, shared):
    prices = shared / "data" / "price_DK1_2021-2024_energinet.csv"
    truth = hydrogym.simulate(
        hydrogym.load("single-plant", prices=prices, start="2024-02-05"), {"Plant.flow_m3s": 100}
    ).table
    arguments = ["single-plant", "--prices", prices, "--start", "2024-02-05", "--forecast", "day-ahead"]
    _, out, _ = terminal("set Plant 100; step", *arguments)
    assert f"score {truth['price'].iloc[0] * truth['Plant.power_mw'].iloc[0]:,.2f}" in out and "? is a forecast" in out


def test_the_server_answers_only_its_own_page():
    with serving(game := Game(SMALL)) as port:
        step = json.dumps({"revision": ask(port, "/state")[1]["revision"], "action": "step"})
        strangers = [{"Host": "game.example"}, {"Host": f"127.0.0.1.example:{port}"}, {"Sec-Fetch-Site": "cross-site"}]
        strangers += [{"Origin": origin} for origin in ("http://game.example", "null", f"http://127.0.0.1:{port + 1}")]
        for headers in strangers:
            assert ask(port, "/command", step, **headers)[0] == ask(port, "/game.json", **headers)[0] == 403
        assert ask(port, "/", Host="game.example")[0] == 403
        assert ask(port, "/command", step, **{"Content-Type": "text/plain"})[0] == 415
        assert game.now == 0
        assert ask(port, "/command", step, Host=f"localhost:{port}", Origin=f"http://localhost:{port}")[0] == 200
        assert game.now == 1


def test_no_request_names_a_path_and_a_bad_one_changes_nothing(tmp_path):
    (code := tmp_path / "own.py").write_text(f"open({str(tmp_path / 'ran')!r}, 'w')")
    with serving(Game(SMALL)) as port:
        before = ask(port, "/state")[1]
        assert {ask(port, path)[0] for path in ("/../pyproject.toml", "/static/play.js", str(code))} == {404}
        bad = [{"action": "hint", "planner": f"{code}:Own"}, {"action": "auto", "planner": str(tmp_path)}]
        bad += [{"action": "save", "file": str(tmp_path / "ran")}, {"action": "step", "steps": -1}, {"action": "undo"}]
        bad += [{"action": "set", "column": "A.flow_m3s", "value": v} for v in ("1", None, [1], -1, float("nan"))]
        bad += [{"action": "set", "column": "\ud800", "value": 1}, {"action": "take"}]
        for keys in bad:
            status, answer = command(port, **keys)
            assert status == 400 and answer["error"], keys
        assert [ask(port, "/command", body)[0] for body in ("{", "[]", "[" * 50_000, " " * 70_000)] == [400] * 3 + [413]
        assert ask(port, "/state")[1] == before and not (tmp_path / "ran").exists()


def test_of_many_steps_on_one_revision_one_is_taken():
    with serving(game := Game(SMALL)) as port, ThreadPoolExecutor(6) as pool:
        revision = ask(port, "/state")[1]["revision"]
        statuses = sorted(pool.map(lambda _: command(port, "step", revision)[0], range(6)))
    assert statuses == [200] + [409] * 5 and game.now == 1


def test_the_game_goes_on_while_a_planner_works_and_a_late_plan_is_dropped():
    began, may_end = threading.Event(), threading.Event()

    class Slow(hydrogym.Planner):
        def plan(self, task):
            began.set()
            may_end.wait(60)
            return {"A.flow_m3s": 7}

    with serving(game := Game(SMALL, planner=Slow())) as port:
        assert command(port, "auto")[1]["job"] and began.wait(60)
        assert command(port, "set", column="A", value=2)[1]["job"]
        assert "at work already" in command(port, "hint")[1]["error"]
        assert command(port, "step")[1]["job"] is None
        may_end.set()
    assert game.schedule["A.flow_m3s"].tolist() == [2]


def test_a_killed_game_resumes_and_a_port_in_use_gets_another(tmp_path):
    with listen(0) as taken:
        host, in_use = taken.getsockname()
        with running(tmp_path, "lagged", "--port", in_use) as (process, port):
            assert host == "127.0.0.1" and port != in_use
            command(port, "set", column="I", value=500)
            score = command(port, "step", steps=3)[1]["view"]["score"]
            process.kill()
    resumed = Game.resume(tmp_path / "lagged.game.json")
    assert (resumed.now, resumed.score) == (3, score) and score > 0


def test_a_week_in_the_browser(visit, tmp_path):
    with running(tmp_path, "single-plant", "--port", 0) as (_, port):
        page = visit(port)
        page.get_by_label("Plant, m³/s").fill("120")
        page.keyboard.press("s")  # the typed number counts first
        expect(page.locator("#step")).to_have_text("Step 1 of 168")
        page.get_by_role("button", name="End of day").dblclick()
        page.get_by_role("button", name="Undo").click()
        expect(page.locator("#step")).to_have_text("Step 23 of 168")
        page.get_by_role("button", name="Hint").click()
        expect(page.locator("#reasons")).to_contain_text("that its water is worth if kept")
        page.keyboard.press("t")
        expect(page.get_by_label("Plant, m³/s")).not_to_have_value("120")
        shown = page.locator(".now, #panel").all_inner_texts(), page.get_by_label("Plant, m³/s").input_value()
        page.reload()
        page.wait_for_selector("body[aria-busy=false]")
        assert (page.locator(".now, #panel").all_inner_texts(), page.get_by_label("Plant, m³/s").input_value()) == shown
        page.get_by_role("button", name="Autopilot").click()
        expect(page.locator("#verdict")).to_contain_text("of what the best plan gains")
        with page.expect_download() as download:
            page.get_by_role("link", name="Export schedule").click()
        download.value.save_as(tmp_path / "schedule.csv")
        replayed = hydrogym.simulate("single-plant", tmp_path / "schedule.csv")
        expect(page.locator("#score")).to_have_text(f"{replayed.objective:,.2f}")
        assert replayed.schedule["Plant.flow_m3s"][:23].eq(120).all()
        expect(page.locator("#charts")).to_contain_text("best plan")
        page.locator("#losses button").first.click()
        expect(page.locator("#step")).to_have_text(re.compile(r"Step ([0-9]|1[0-9]|2[0-2]) of"))


def test_the_page_by_keyboard_in_two_tabs_with_names_that_look_like_code(visit):
    scenario = river([20, 60, 10], [reservoir(NASTY, 45)], [plant(NASTY)], currency=NASTY).replace(name=NASTY)
    with serving(game := Game(scenario)) as port:
        page, other = visit(port), visit(port)
        for key in ("1", "End", "ArrowLeft", "Enter", "h"):
            page.keyboard.press(key)
        expect(page.locator("#reasons")).to_contain_text(NASTY)
        assert game.schedule.iloc[:, 0].tolist() == [9.9] and page.locator("img").count() == 0
        expect(page.locator("h1")).to_have_text(NASTY)
        expect(other.locator("#step")).to_have_text("Step 1 of 3")
        field = other.locator(".row [type=number]").first
        field.fill("-4")
        other.get_by_role("button", name="Step S").click(delay=300)  # the refusal comes before the button is let go
        expect(other.locator("#error")).to_contain_text("has no pump")
        other.keyboard.press("Escape")
        expect(field).to_have_value("9.9")
        field.select_text()
        field.press_sequentially("2,5s")
        expect(other.locator("#step")).to_have_text("Step 2 of 3")
        assert game.schedule.iloc[:, 0].tolist() == [9.9, 2.5]


@pytest.mark.parametrize("scenario", ["treska", "reversible", "skellefte", "fork"])
def test_the_page_fits_the_screen_and_no_labels_overlap(scenario, visit, shared):
    game = Game({"skellefte": shared / "cases" / "skellefte.toml", "fork": FORK}.get(scenario, scenario))
    game.autopilot(9, "lp")
    with serving(game) as port:
        page = visit(port)
        sizes = "all => all.flatMap(e => [e.scrollWidth - e.clientWidth, e.scrollHeight - e.clientHeight])"
        assert page.locator("html, #river").evaluate_all(sizes) == [0, 0, 0, 0]
        assert page.locator("#river [data-lake]").count() == len(game.scenario.reservoirs)
        assert (
            page.locator("#river .unit.on").count() == sum(f.units_running for f in game.preview().flows.values()) > 0
        )
        boxes = page.locator("#river text").evaluate_all(
            "all => all.map(text => text.getBoundingClientRect().toJSON())"
        )
        for index, one in enumerate(boxes):
            for other in boxes[:index]:
                across = min(one["right"], other["right"]) - max(one["left"], other["left"])
                assert across < 1 or min(one["bottom"], other["bottom"]) - max(one["top"], other["top"]) < 4
        page.set_viewport_size({"width": 360, "height": 740})
        page.wait_for_function("() => document.documentElement.scrollWidth <= 360")


def test_units_are_set_in_the_terminal(terminal):
    status, out, error = terminal("set Riverside 50; set Riverside 3 units; step; set Riverside auto units", "utility")
    *_, held, freed = out.split("\n> ")
    assert status == 0 and "Error" not in error
    assert "3 (set 3)" in held and "Room up is" in held and "(set" not in freed


def test_units_are_set_in_the_browser_to_hold_a_reserve(visit):
    twins = {"count": 2, "min_flow_m3s": 2, "max_flow_m3s": 5, "mw_per_m3s": 1}
    scenario = river([20, 60], [reservoir(NASTY, 45, min_release_m3s=6)], [plant(NASTY, twins)], reserve_up_mw=3)
    game = Game(scenario.replace(penalty={"soft": ["min_release"], "min_release_per_hm3": 10_000}))
    game.set(NASTY, 5)
    with serving(game) as port:
        page = visit(port)
        expect(page.locator("#notes .broken")).to_contain_text("less than its upward reserve")
        page.get_by_label("units running").select_option("2")
        expect(page.locator("#standing")).to_have_text("Room up is 5 MW: 3 must be held.")
        expect(page.locator("#terms")).to_have_text("5 MW · sales 100 · penalty 36 · of which soft rules 36")
        page.get_by_role("button", name="Step S").click()
        expect(page.locator("#priced summary")).to_have_text("Paid for soft rules so far: 36 EUR")
        assert page.locator("#broken").is_hidden() and page.locator("img").count() == 0
