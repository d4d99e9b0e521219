"""`--config`: mistakes, rules, windows, several sources, and SIGHUP."""

import json
import signal
from datetime import UTC, datetime, timedelta

import pytest

import mrad
from tests.live.test_watch import RARE
from tests.servers import receiver

START = datetime(2026, 1, 5, tzinfo=UTC)
SOURCE = '[[source]]\nreplay = "rows.csv"\n'


def rows(first=0, last=1500, header=True):
    """Two links, which both double from 16:40 to 17:00, at minute 1,000."""
    noise = 1000 + 20 * mrad.fgn(6000, 0.6, 0)
    lines = ["time,east,west\n"] * header
    for minute in range(first, last):
        values = noise[[minute, minute + 3000]] * (1 + (minute % 1000 < 20 and minute >= 1000))
        lines.append(f"{(START + timedelta(minutes=minute)).isoformat()},{values[0]},{values[1]}\n")
    return "".join(lines)


@pytest.fixture
def fired(cli, tmp_path):
    def run(text):
        (tmp_path / "rows.csv").write_text(rows())
        (tmp_path / "mrad.toml").write_text(text)
        done = cli("watch", "--config", "mrad.toml", *RARE)
        assert done.status == 0, done.err
        alerts = map(json.loads, done.out.splitlines())
        return [alert for alert in alerts if alert["status"] == "firing"]

    return run


@pytest.mark.parametrize(
    ("text", "line", "remedy"),
    [
        ('stat = "x"\n' + SOURCE, 1, "did you mean state?"),
        (SOURCE + 'web = "8080"', 3, "put it at the top"),
        (SOURCE + "bin = 10s", 3, "quotation marks"),
        (SOURCE + '\n[[rule]]\n[[rule]]\ndirection = "sideways"', 6, "up"),
        (SOURCE + '[[rule]]\nceiling = "lots"', 4, "800 Mb/s"),
        (SOURCE + 'false_alarm_every = "weekly"', 3, "7d"),
        (SOURCE + "[[rule]]\nmin_score = 120", 4, "from 0 to 100"),
        (SOURCE + 'listen = "2055"', 1, "exactly one of"),
        (SOURCE + SOURCE, 1, "a name of its own"),
        ('[source]\npath = "a"', 1, "two brackets"),
        ('networks = ["10.0.0.0/33"]\n' + SOURCE, 1, "192.0.2.0/24"),
        ('\nmax_series = "many"\n' + SOURCE, 2, "integer"),
        (SOURCE + "[[maintenance]]\nstart = 2026-02-01\nend = 2026-01-01", 3, "swap"),
    ],
)
def test_a_mistake_names_its_line_and_remedy(cli, tmp_path, text, line, remedy):
    (tmp_path / "mrad.toml").write_text(text)
    done = cli("watch", "--config", "mrad.toml", "--check")
    assert done.status == 2
    assert f"line {line}" in done.err
    assert remedy in done.err


@pytest.mark.parametrize("limit", ['direction = "down"', 'min_effect = "300%"'])
def test_a_rule_holds_for_the_series_that_it_matches(fired, limit):
    alerts = fired(SOURCE + f'[[rule]]\nmatch = {{ series = "e*" }}\n{limit}')
    assert [alert["series"] for alert in alerts] == ["west"]


def test_a_rule_s_cut_overrides_the_general_one(fired):
    """The paper's method never scores 100."""
    rule = '[[rule]]\nmatch = { series = "east" }\nmin_score = 0'
    alerts = fired(f'method = "paper"\nmin_score = 100\n{SOURCE}{rule}')
    assert {alert["series"] for alert in alerts} == {"east"}


def test_a_ceiling_fires_whatever_was_learned(fired):
    [alert] = fired(
        f'warm_up = 5000\n{SOURCE}[[rule]]\nmatch = {{ series = "east" }}\nceiling = 1500'
    )
    assert (alert["series"], alert["start"]) == ("east", "2026-01-05T16:40:00Z")
    assert alert["diagnosis"]["kind"] == "over its ceiling"
    assert alert["score"] == 100


def test_a_weekly_window_mutes_its_series(fired):
    window = 'start = 2025-12-29T16:30:00Z\nend = 2025-12-29T17:30:00Z\nevery = "7d"'
    alerts = fired(SOURCE + f'[[maintenance]]\nmatch = {{ series = "west" }}\n{window}')
    assert [alert["series"] for alert in alerts] == ["east"]


def test_each_of_several_sources_is_told_where_its_rule_says(fired):
    with receiver() as (usual, everyone), receiver() as (special, few):
        sources = "".join(f'{SOURCE}name = "{n}"\nlabels = {{ site = "{n}" }}\n' for n in "ab")
        rule = f'[[rule]]\nmatch = {{ site = "b" }}\nnotify = ["{special.replace("http", "json")}"]'
        alerts = fired(f'notify = ["{usual.replace("http", "json")}"]\n{sources}{rule}')
    assert sorted(alert["labels"]["site"] for alert in alerts) == ["a", "a", "b", "b"]
    for site, messages in (("a", everyone), ("b", few)):
        assert all(f"site={site}" in told["message"] for told in messages)
        # The second link is told too, if it fires a bin after the first.
        assert [told["type"] for told in messages if "worse" not in told["title"]] == [
            "warning",
            "success",
        ]


def test_a_hangup_takes_new_rules_keeps_what_was_learned_and_survives_a_mistake(watch, tmp_path):
    config, data, source = (
        tmp_path / "a.toml",
        tmp_path / "rows.csv",
        '[[source]]\npath="rows.csv"\n',
    )
    config.write_text(source)
    data.write_text(rows(0, 990))
    service = watch("--config", config)
    service.shows("mrad_expected{")
    config.write_text("nonsense")
    service.process.send_signal(signal.SIGHUP)
    service.shows("mrad_reload_failures_total 1")
    config.write_text(source + '[[rule]]\nmatch = { series = "east" }\ndirection = "down"')
    service.process.send_signal(signal.SIGHUP)
    service.shows("mrad_reloads_total 1")
    with data.open("a") as file:
        file.write(rows(990, 1100, header=False))
    assert [alert["series"] for alert in service.alerts(2)] == ["west", "west"]


def test_a_hangup_takes_a_new_cut(watch, tmp_path):
    config, data = tmp_path / "a.toml", tmp_path / "rows.csv"
    silent = 'method = "paper"\nmin_score = 100\n[[source]]\npath="rows.csv"\n'
    config.write_text(silent)
    data.write_text(rows(0, 990))
    service = watch("--config", config)
    service.shows("mrad_observed{")
    config.write_text(silent + '[[rule]]\nmatch = { series = "west" }\nmin_score = 50')
    service.process.send_signal(signal.SIGHUP)
    service.shows("mrad_reloads_total 1")
    with data.open("a") as file:
        file.write(rows(990, 1100, header=False))
    assert {alert["series"] for alert in service.alerts(1)} == {"west"}
