from pathlib import Path

ROOT = Path(__file__).parents[2]


def test_slots_are_filled_and_nothing_else_moves(benchmarks, tmp_path):
    page = tmp_path / "README.md"
    page.write_text("AUC <!--=auc-->?<!--/-->, <!--=other-->1<!--/-->.\n<!--=rows--><!--/-->\n")
    out = benchmarks("_report").Report()
    out.value("auc", 0.8)
    out.table("rows", ["n", "time"], [[3, 123.4]])
    out.write(tmp_path)
    assert page.read_text() == (
        "AUC <!--=auc-->0.800<!--/-->, <!--=other-->1<!--/-->.\n"
        "<!--=rows-->\n\n| n | time |\n|---|---|\n| 3 | 123 |\n\n<!--/-->\n"
    )


def test_every_slot_is_filled_and_agrees_with_its_repeats(benchmarks):
    report, seen = benchmarks("_report"), {}
    for page in report.pages(ROOT):
        for name, text in report.SLOT.findall(page.read_text("utf-8")):
            assert text.strip(" \n?"), f"{name} is empty in {page.name}"
            assert seen.setdefault(name, text) == text, f"{name} differs in {page.name}"
    assert seen
