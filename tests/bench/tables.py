"""The results as Markdown. They are kept as {row name: {case: {figure: [one value a repeat]}}}."""

import contextlib
import ctypes
import math
import os
import platform
import re
from pathlib import Path
from statistics import median

from meters import instruction_meter

FAR_BEHIND = 2  # a rival's best run against the leading rival's median


def number(value):
    """Three significant digits, and never an exponent."""
    decimals = 2 - math.floor(math.log10(abs(value))) if value else 0
    return f"{value:,.{min(max(decimals, 0), 4)}f}"


def quantity(value, figure):
    return number(value) + ("" if figure.startswith("%") else " ") + figure


def with_spread(values, figure):
    spread = f" ({number(min(values))}–{number(max(values))})" if len(values) > 1 else ""
    return quantity(median(values), figure) + spread


def judge(target, cases):
    """The cells of a target's line, from the figures of its row's cases."""
    bound = f"≥ {target.at_least:g}" if target.at_least else f"≤ {target.at_most:g}"
    bound += "×" if target.against else ""
    if target.case not in cases:
        return [target.work, "", "", "", bound, "not run"]
    values = cases[target.case][target.figure]
    own, judged = with_spread(values, target.figure), median(values)
    reference = ratio = ""
    if target.against:
        figure = target.against_figure or target.figure
        rivals = {case: cases[case][figure] for case in target.against if case in cases}
        if not rivals:
            return [target.work, own, "", "", bound, "not compared"]
        best = (max if target.at_least else min)(rivals, key=lambda case: median(rivals[case]))
        judged /= median(rivals[best])
        reference = ("" if best == target.case else f"{best}: ") + with_spread(rivals[best], figure)
        ratio = f"{judged:.3f}×"
    verdict = "met" if target.at_least <= judged <= target.at_most else "**missed**"
    if any(case not in cases for case in target.against):
        verdict += " (some peers not run)"
    return [target.work, own, reference, ratio, bound, verdict]


def may_decide(target, case, cases):
    """Whether its next runs could change a verdict: it is judged, or may lead the rivals."""
    rivals = [rival for rival in target.against if rival in cases]
    if case == target.case or case not in rivals:
        return case in (target.case, *target.against)
    figure = target.against_figure or target.figure
    medians = [median(cases[rival][figure]) for rival in rivals]
    if target.at_least:
        return max(cases[case][figure]) * FAR_BEHIND > max(medians)
    return min(cases[case][figure]) < min(medians) * FAR_BEHIND


def table(heading, lines):
    return "\n".join("| " + " | ".join(cells) + " |"
                     for cells in [heading, ["---"] * len(heading), *lines])


def processor_kind():
    """What decides the speed of AES-GCM."""
    flags = Path("/proc/cpuinfo").read_text().split()
    if "vaes" in flags:
        return "VAES with AVX-512" if "avx512f" in flags else "VAES without AVX-512"
    return "AES without VAES" if "aes" in flags else "no AES instructions"


def ipsec_mb_version():
    for name in "libIPSec_MB.so.2", "libIPSec_MB.so.1":
        with contextlib.suppress(OSError):
            version = ctypes.CDLL(name).imb_get_version()
            return f"libipsec-mb {version >> 16}.{version >> 8 & 0xFF}"
    return "no libipsec-mb"


def hardware():
    model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") / 2 ** 30
    congestion = Path("/proc/sys/net/ipv4/tcp_congestion_control").read_text().strip()
    return (f"{model[1] if model else platform.machine()} ({processor_kind()}), "
            f"{len(os.sched_getaffinity(0))} cores, {ipsec_mb_version()}, "
            f"{memory:.0f} GiB, Linux {platform.release().split('-')[0]}, TCP {congestion}. "
            f"Instructions are counted by {instruction_meter().name}, without the kernel's.")


def markdown(rows, results):
    targets = [judge(target, results[row.name]) for row in rows for target in row.targets]
    details = [[f"`{row.name}`", case, str(len(next(iter(figures.values())))),
                ", ".join(with_spread(values, name) for name, values in figures.items())]
               for row in rows for case, figures in results[row.name].items()]
    return "\n\n".join([
        hardware(),
        table(["Work", "marktun", "Compared with", "Ratio", "Target", "Result"], targets),
        table(["Row", "Case", "Runs", "Median (least–most)"], details)])
