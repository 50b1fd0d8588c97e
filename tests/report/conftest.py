import shutil
from dataclasses import replace

import numpy as np
import pytest

import mttune
from mttune.tuner.run.result import TrialRecord

# Model-written: markup, formulas and scripts that a page must show as they are.
ATTACK = (
    "</script><script>window.ran=1</script><img src=x onerror=window.ran=1><!-- $\\frac{a$ {{7*7}}"
)
TEXTS = [
    (f"keep {ATTACK} here", f"keep {ATTACK} there"),
    ("कृपया बिजली का तार निकाल दें ।", "कृपया बिजली का बटन निकाल दें ।"),
    ("请先关闭电源再清洁过滤器。", "请先打开电源再清洁过滤器。"),
    ("يرجى فصل الكهرباء قبل التنظيف.", "يرجى توصيل الكهرباء قبل التنظيف."),
    *(
        (f"press button {n} to start the pump", f"push button {n} to start the engine")
        for n in range(56)
    ),
]
RIGHT, WRONG = map(list, zip(*TEXTS, strict=True))
OFFLINE = ["--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"]


@pytest.fixture(scope="session")
def attack():
    return ATTACK


@pytest.fixture(scope="session")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("reports é")


@pytest.fixture(scope="session")
def history(folder):
    history = mttune.History(folder / "h.db")
    options = {"suite": ATTACK, "commit": ATTACK, "notes": ATTACK, "params": {ATTACK: ATTACK}}
    domains = [ATTACK] * 20 + ["दूसरा"] * 40
    history.add(
        "旧版", WRONG, RIGHT, ["edit-cost", "chrf"], sources=RIGHT, domains=domains, **options
    )
    history.add("נכון", RIGHT, **options)
    history.add(ATTACK, WRONG[:30] + RIGHT[30:], **options)
    return history


@pytest.fixture(scope="session")
def tuned(folder):
    """A real run, whose lists put the wrong candidate first."""
    lines = [
        f"{n} ||| {wrong} ||| lm= -1 tm= -3 ||| -2\n{n} ||| {right} ||| lm= -4 tm= -1 ||| -2.5\n"
        for n, (right, wrong) in enumerate(TEXTS)
    ]
    (folder / "nbest").write_text("".join(lines), "utf-8")
    (folder / "ref").write_text("\n".join(RIGHT), "utf-8")
    return mttune.tune(
        None, folder / "run", nbest=folder / "nbest", references=folder / "ref", trials=4
    )


@pytest.fixture(scope="session")
def subjects(folder, history, tuned):
    generator = np.random.default_rng(0)
    rows = [
        f"{right}\t{' '.join(wrong.split()[: 3 + n % 5])} {ATTACK}"
        f"\t{n % 5 + generator.normal():.2f}\n"
        for n, (right, wrong) in enumerate(TEXTS)
    ]
    (folder / "judgments.tsv").write_text("".join(["ref\thyp\tscore\n", *rows]), "utf-8")
    trials = [
        TrialRecord(
            n, "complete", 1 + 1 / (n + 1), {ATTACK: ATTACK}, {ATTACK: n + n % 2 * 3.0}, n != 3
        )
        for n in range(8)
    ]
    trials.append(TrialRecord(8, "failed", None, {}, {}, False))
    example = replace(tuned.examples[0], start=WRONG[0], tuned=RIGHT[0], segment=99)
    return {
        "compare": mttune.compare(
            {"wrong": WRONG}, {ATTACK: RIGHT, "mixed": RIGHT[:30] + WRONG[30:]}, RIGHT
        ),
        "history": history,
        "tune": replace(
            tuned,
            trials=trials,
            objectives=[ATTACK],
            pareto=[0, 2, 4],
            examples=[*tuned.examples, example],
        ),
        "fit": mttune.fit(folder / "judgments.tsv", "edit-cost", trials=10),
    }


@pytest.fixture(scope="session")
def reports(folder, subjects):
    return {
        kind: mttune.write_report(subject, folder / f"{kind}.html")
        for kind, subject in subjects.items()
    }


@pytest.fixture(scope="module")
def browser():
    playwright = pytest.importorskip("playwright.sync_api", reason="needs Playwright")
    if not (chromium := shutil.which("chromium")):
        pytest.skip("needs chromium on PATH")
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(
            executable_path=chromium,
            args=[*OFFLINE, "--disable-component-update", "--disable-sync"],
        )


@pytest.fixture
def visit(browser):
    """Open a report. By the test's end, it must have logged nothing and loaded only itself."""
    page, complaints, opened = browser.new_page(), [], []
    page.on("console", lambda message: complaints.append(message.text))
    page.on("pageerror", complaints.append)
    page.on("request", lambda request: request.url in opened or complaints.append(request.url))

    def open_page(path):
        opened.append(path.as_uri())
        page.goto(path.as_uri())
        return page

    yield open_page
    page.close()
    assert complaints == []
