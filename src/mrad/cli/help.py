"""`--help`: options in groups, then examples and exit statuses."""

import re
from typing import Any

from typer.core import TyperCommand

# An option goes in the first group that names it, and else in the command's own.
GROUPS = {
    "What you know": "known",
    "Sources": "replay speed listen exporter sampling late config check",
    "What counts as an incident": "alpha fdr false_alarm_every total_false_alarm_every direction "
    "min_duration min_effect min_severity min_score search network method",
    "Learning what is normal": "train warm_up accept_after refit_every max_series",
    "Output": "output verbose as_json csv report fail_on_event",
    "Notifications": "notify alertmanager webhook label test_alert",
    "The service": "state checkpoint_every web web_url keep metrics",
    "Reading the input": "column time bin by counter timezone start end dates decimal field",
    "Prometheus": "prometheus query header ca_file",
}
EXAMPLES = {
    "detect": (
        "capture.pcapng --report report.html",
        "conn.log.gz --network 10.0.0.0/8 --min-severity major",
        "counters.parquet --fdr --csv incidents.csv",
    ),
    "watch": (
        "--listen 0.0.0.0:2055 --web 8080 --state mrad.state",
        "--replay conn.log.gz --false-alarm-every 30d",
        "--config mrad.toml --check",
    ),
    "tune": ("link.csv --known incidents.csv",),
    "bin": ("capture.pcap --bin 1s --by proto -o protocols.csv",),
    "map": ("capture.pcap --column packets --aggregation swa -o map.png",),
    "simulate": ("-o traffic.pcap --attack syn-flood:20m:2m:50%", "-o series.csv --shift 2"),
    "demo": ("", "--live"),
}
# Commands with fewer options than this list them together.
FEW = 20


class Command(TyperCommand):
    def sections(self, context: Any) -> dict[str, list[tuple[str, str]]]:
        """Each heading, with the name and the meaning of its options."""
        found: dict[str, list[tuple[str, str]]] = {}
        for parameter in self.get_params(context):
            if record := parameter.get_help_record(context):
                homes = (h for h, names in GROUPS.items() if parameter.name in names.split())
                home = next(homes, "Options") if len(self.params) >= FEW else "Options"
                home = "Arguments" if parameter.param_type_name == "argument" else home
                meaning = re.sub(r"\s*\[x[<>]=?[\d.]+\]|; x[<>]=?[\d.]+", "", record[1])
                found.setdefault(home, []).append((_plain(record[0], home), meaning))
        return {h: found[h] for h in ("Arguments", *GROUPS, "Options") if h in found}

    def examples(self) -> list[str]:
        return [f"mrad {self.name} {rest}".rstrip() for rest in EXAMPLES[self.name or ""]]

    def statuses(self) -> list[tuple[str, str]]:
        found = [("1", "With --fail-on-event, there was an incident.")] * (self.name == "detect")
        return [("0", "It ran well."), *found, ("2", "An input, option or file was at fault.")]

    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        return [piece.replace("...]...", "...]") for piece in super().collect_usage_pieces(ctx)]

    def format_options(self, ctx: Any, formatter: Any) -> None:
        for heading, rows in self.sections(ctx).items():
            with formatter.section(heading):
                formatter.write_dl(rows)
        with formatter.section("Examples"):
            formatter.write("".join(f"  {example}\n" for example in self.examples()))
        with formatter.section("Exit status"):
            formatter.write_dl(self.statuses())


def _plain(name: str, home: str) -> str:
    """Without the names of Python's types."""
    return re.sub(r" <.*>", "" if home == "Arguments" else " NUMBER", name)
