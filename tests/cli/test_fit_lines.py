"""The plain lines about long fits."""

from stook._fit_progress import FitProgress
from stook_services.cli.fit_lines import LINE_SECONDS, FitLines


def test_a_line_comes_at_once_and_then_only_now_and_then():
    written = []
    second = 0
    lines = FitLines(written.append, lambda: second)
    lines.show([])
    for second in range(int(2.5 * LINE_SECONDS)):
        lines.show([FitProgress("stage2", "trait yield", second, 100 - second)])
    assert written == [
        "stook: fitting stage2, trait yield: iteration 0, −2LL 100.000",
        "stook: fitting stage2, trait yield: iteration 30, −2LL 70.000",
        "stook: fitting stage2, trait yield: iteration 60, −2LL 40.000",
    ]


def test_many_fits_share_one_line_that_a_name_cannot_break():
    written = []
    odd = FitProgress("stage1", "trial A\n\x1b[2J", 3, -1.5)
    FitLines(written.append).show([odd, *[FitProgress("cv", "", 1, 0.0)] * 99])
    assert written == [
        r"stook: fitting stage1, trial A\n\x1b[2J: iteration 3, −2LL -1.500 (and 99 more)"
    ]
