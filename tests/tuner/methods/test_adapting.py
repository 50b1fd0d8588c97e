import csv
import json
import random
import re
import shutil
import subprocess
import zipfile

import numpy as np
import pandas as pd
import pytest

import mttune
from mttune.tuner.run.result import load_result


def sides(rows):
    return dict(
        zip(["sources", "mt", "references"], map(list, zip(*rows, strict=True)), strict=True)
    )


def held_out(rows):
    return {f"test_{key}": value for key, value in sides(rows).items()}


def corrected(run, source, raw, **options):
    return mttune.apply(run.folder, sources=[source], mt=[raw], **options).translations[0]


def test_the_habits_are_learned_and_the_saving_is_what_score_measures(adapted, post_edits):
    assert adapted.significant and adapted.verdict.startswith("Adapting helped")
    assert adapted.held_out.percent < -75
    scored = mttune.score(
        adapted.folder / "test.hyp", [row.edited for row in post_edits[200:]], "edit-cost"
    )
    assert scored.to_frame()["score"][0] == pytest.approx(adapted.test.tuned)
    assert adapted.adaptation.better > 15 * adapted.adaptation.worse
    assert load_result(adapted.folder) == adapted


def test_apply_gives_test_hyp_whole_or_a_segment_at_a_time(adapted, post_edits):
    test, wanted = sides(post_edits[200:]), (adapted.folder / "test.hyp").read_bytes()
    assert mttune.apply(adapted.folder, sources=test["sources"], mt=test["mt"]).content == wanted
    assert [
        corrected(adapted, *row[:2]) for row in post_edits[200:206]
    ] == wanted.decode().splitlines()[:6]


@pytest.mark.parametrize(
    ("source", "raw", "wanted"),
    [
        (
            'Click "Zoom" to open the folder.',
            'Klicken  Sie auf "Zoom" um das Verzeichnis zu o\u0308ffnen. ',
            "Klicken  Sie auf „Zoom“, um den Ordner zu o\u0308ffnen. ",
        ),
        (
            "You can send the note within 1,000 days.",
            "Sie können senden die Notiz innerhalb von 1.000 Tagen.",
            "Sie können die Notiz innerhalb von 1.000 Tagen senden.",
        ),
        (
            "Only {0} can save <b>the template</b>.",
            "Nur {0} kann die Schablone <b>hier</b> speichern.",
            "Nur {0} kann die Vorlage <b>hier</b> speichern.",
        ),
        ("", "", ""),
    ],
)
def test_new_text_is_corrected_and_the_rest_stays_byte_for_byte(adapted, source, raw, wanted):
    assert corrected(adapted, source, raw) == wanted


@pytest.mark.parametrize(
    ("english_verb", "verb"), [("send", "senden"), ("open", "öffnen"), ("check", "prüfen")]
)
class TestNothingIsMadeByHalves:
    @pytest.mark.parametrize(
        ("english", "raw", "wanted"),
        [("folder", "das Verzeichnis", "den Ordner"), ("backup", "das Backup", "die Sicherung")],
    )
    def test_a_noun_changes_with_its_article(
        self, adapted, english, raw, wanted, english_verb, verb
    ):
        source = f"Only %s can {english_verb} the {english} on page 100."
        text = corrected(adapted, source, f"Nur %s kann {raw} auf Seite 100 {verb}.")
        assert text == f"Nur %s kann {wanted} auf Seite 100 {verb}."

    def test_a_verb_is_moved_and_the_noun_beside_it_is_changed(self, adapted, english_verb, verb):
        """The two changes touch, so they can take two passes."""
        source = f"You can {english_verb} the folder within 100 days."
        once = corrected(
            adapted, source, f"Sie können {verb} das Verzeichnis innerhalb von 100 Tagen."
        )
        assert (
            corrected(adapted, source, once)
            == f"Sie können den Ordner innerhalb von 100 Tagen {verb}."
        )


def test_text_in_another_language_gets_a_notice(adapted, post_edits, caplog):
    test = sides(post_edits[200:])
    mttune.apply(adapted.folder, sources=test["sources"], mt=test["mt"])
    assert "the right folder" not in caplog.text
    mttune.apply(adapted.folder, sources=test["sources"], mt=test["sources"])
    assert "as if it were in another language" in caplog.text


def test_a_named_language_is_checked_by_apply(post_edits, tmp_path, caplog):
    run = mttune.adapt(output=tmp_path, lang="de-DE", **sides(post_edits[:5]))
    corrected(run, "a", "b", lang="de")
    assert "learned for" not in caplog.text
    with pytest.raises(mttune.InputError, match=r"--lang is fr, but .* was learned for de;"):
        corrected(run, "a", "b", lang="fr")


@pytest.mark.parametrize(
    ("given", "written", "answer"),
    [
        ("job.xlsx", "out.csv", "error: "),
        ("job.csv", "out.xlsx", "error: "),
        ("job.csv", "out.txt", "notice: "),
        ("job.csv", "out.CSV.gz", ""),
        ("job.txt", "out.txt", ""),
        ("job.xlsx", "out.xlsx", ""),
    ],
)
def test_an_output_that_is_named_as_another_format(
    adapted, post_edits, tmp_path, cli, given, written, answer
):
    job = pd.DataFrame([row[:2] for row in post_edits[200:204]], columns=["Source", "Raw MT"])
    (job.to_excel if given.endswith("xlsx") else job.to_csv)(tmp_path / given, index=False)
    done = cli("apply", adapted.folder, tmp_path / given, "-o", tmp_path / written)
    assert done.err.startswith(answer) and ("does not convert" in done.err) == bool(answer)
    assert (tmp_path / written).exists() == (answer != "error: ")


def test_the_next_step_follows_the_verdict_and_the_columns_that_were_named(
    post_edits, tmp_path, cli
):
    pd.DataFrame(post_edits[:60], columns=["Text A", "Text B", "Text C"]).to_csv(
        table := tmp_path / "t.csv"
    )
    named = ["adapt", "-s", f"{table}#Text A", "--mt", f"{table}#Text B", "-r"]
    gained = cli(*named, f"{table}#Text C", "-o", tmp_path / "gain").out
    assert "'FILE#Text B' -s 'FILE#Text A' -o OUT" in gained
    assert "mttune apply" not in cli(*named, f"{table}#Text B", "-o", tmp_path / "none").out


def test_an_exact_match_gets_its_post_edit_and_tuning_text_never_does(adapted, post_edits):
    row, whim = next(
        (row, each) for row, each in enumerate(post_edits) if "verschicken" in each.edited
    )
    assert corrected(adapted, whim.source, whim.raw) == whim.edited
    assert "verschicken" not in (adapted.folder / "tune.hyp").read_text().splitlines()[row]


def test_orders_at_apply(adapted):
    row = (
        "Wait 3 seconds before you open the folder.",
        "Warten Sie 3 Sekunden, bevor Sie das Verzeichnis öffnen.",
    )
    assert "Verzeichnis" in corrected(adapted, *row, forbid="Verzeichnis -> Ordner")
    assert "die Mappe" in corrected(adapted, *row, force="das Verzeichnis -> die Mappe")


def test_the_glossary_has_the_terms_with_their_sources(adapted):
    with (adapted.folder / "glossary.csv").open(encoding="utf-8-sig") as stream:
        terms = {
            (row["source"].split()[-1], row["target"].split()[-1], row["replaces"].split()[-1])
            for row in csv.DictReader(stream)
            if row["source"]
        }
    assert {
        ("folder", "Ordner", "Verzeichnis"),
        ("template", "Vorlage", "Schablone"),
        ("backup", "Sicherung", "Backup"),
    } <= terms
    assert not any(target in ("den", "die", "verschicken") for _, target, _ in terms)
    # "want", "read" and "first" all go with it equally well.
    assert [term.source for term in adapted.adaptation.terms if term.target == "möchten"] == [""]


def test_the_report_answers_a_project_manager(adapted, tmp_path):
    page = mttune.write_report(adapted.folder, tmp_path / "report.html").read_text()
    for wanted in [
        "Editing saved",
        f"{-adapted.held_out.percent:.1f}%",
        f"{adapted.adaptation.better} better",
        "Corrections that saved most",
        "Would more post-edits help?",
        "Vorlage",
    ]:
        assert wanted in page
    curve = adapted.adaptation.curve
    assert curve[0].segments < curve[-1].segments and curve[0].tuned >= curve[-1].tuned
    assert 0.45 < adapted.adaptation.punctuation_share < 0.65


def test_the_command_line_with_a_pipe_and_an_explanation(
    adapted, post_edits, write, mttune_command, cli
):
    test = sides(post_edits[200:])
    source, raw = write("src", test["sources"]), write("mt", test["mt"])
    done = subprocess.run(
        [*mttune_command, "apply", adapted.folder, "-s", source, "--explain"],
        input=raw.read_bytes(),
        capture_output=True,
    )
    assert done.stdout == (adapted.folder / "test.hyp").read_bytes()
    assert re.search(
        r"segment \d+: .*Vorlage \(post-editors made it at \d+ of \d+ places", done.stderr.decode()
    )
    assert "learned with the source text" in cli("apply", adapted.folder, "--mt", raw).err
    assert (
        "is also an input" in cli("apply", adapted.folder, "-s", source, "--mt", raw, "-o", raw).err
    )
    assert (
        "has 1 segments, but"
        in cli("apply", adapted.folder, "-s", write("short", ["a"]), "--mt", raw).err
    )
    assert "no corrections here" in cli("apply", raw.parent, "--mt", raw).err


@pytest.mark.slow
def test_one_table_needs_no_other_argument_and_no_sources(post_edits, write, cli, tmp_path):
    table = write(
        "job.tsv",
        ["Raw MT\tPost-edited", *(f"{raw}\t{edited}" for _, raw, edited in post_edits[:80])],
    )
    outcome = cli(
        "adapt",
        table,
        "-m",
        "chrf",
        "-o",
        tmp_path / "run",
        "--json",
        "--require-gain",
        "--forbid",
        "Backup",
    )
    assert (outcome.code, outcome.json["held_out"]["basis"], outcome.json["significant"]) == (
        0,
        "replay",
        True,
    )
    raw = [
        "Nur %s kann die Schablone auf Seite 1 öffnen.",
        "Nur %s kann das Backup auf Seite 1 öffnen.",
    ]
    first, second = mttune.apply(tmp_path / "run", mt=raw).translations
    assert "Vorlage" in first and "Backup" in second


def test_the_verdict_has_both_figures_and_shows_repeats_apart(post_edits, tmp_path):
    result = mttune.adapt(output=tmp_path, **sides(post_edits[:80] + post_edits[:20]))
    job, live = result.adaptation.job_by_job, result.adaptation.segment_by_segment
    assert (job.start, job.tuned) == pytest.approx((result.held_out.start, result.held_out.tuned))
    assert (
        job.repeated == live.repeated == 20
        and job.tuned / job.start < job.new_tuned / job.new_start < 1
    )
    assert (
        live.new_tuned < 0.5 * live.new_start
        and 0.8 * job.changes < job.changes_made <= job.changes
    )
    for wanted in (
        "job by job",
        "segment by segment",
        "20 repeated sources",
        f"{job.changes_made} of {job.changes}",
    ):
        assert wanted in result.verdict


def test_a_gain_within_the_noise_deploys_only_the_surest_changes(post_edits, tmp_path):
    result = mttune.adapt(
        output=tmp_path, docs=[str(row // 20) for row in range(60)], **sides(post_edits[:60])
    )
    assert (
        result.improved
        and not result.significant
        and "Only the most confident changes" in result.verdict
    )
    new = sides(post_edits[200:])
    assert (
        min(
            each.chance
            for each in mttune.apply(tmp_path, sources=new["sources"], mt=new["mt"]).corrections
        )
        >= 0.5
    )


@pytest.mark.slow
def test_a_test_set_does_not_choose_the_setting(post_edits, tmp_path):
    alone = mttune.adapt(output=tmp_path / "alone", **sides(post_edits[:120]))
    few_documents = [str(row // 10) for row in range(20)]
    test = held_out(post_edits[200:220])
    tested = mttune.adapt(
        output=tmp_path / "tested", test_docs=few_documents, **sides(post_edits[:120]), **test
    )
    assert (alone.significant, tested.significant, tested.improved) == (True, False, True)
    assert tested.deployed_params == alone.deployed_params


def test_a_gain_on_repeats_alone_is_deployed_but_is_not_significant(post_edits, tmp_path):
    generator = random.Random(0)
    distinct = {source: raw for source, raw, _ in post_edits}
    # Only a memory of the whole segment can repeat these edits.
    rows = [
        (source, raw, f"{''.join(generator.choices('bdgaeiou', k=7))} {raw}")
        for source, raw in distinct.items()
    ]
    result = mttune.adapt(output=tmp_path, **sides(rows[:60] * 2))
    assert (result.improved, result.significant) == (True, False)
    assert "clear only with repeated segments" in result.verdict


def test_fewer_and_surer_changes_can_be_asked_for(adapted, post_edits):
    new = sides(post_edits[200:])
    usual, sure = (
        mttune.apply(adapted.folder, sources=new["sources"], mt=new["mt"], min_chance=p)
        for p in (0, 0.95)
    )
    assert (
        0 < len(sure.corrections) < len(usual.corrections)
        and min(each.chance for each in sure.corrections) >= 0.95
    )
    with pytest.raises(mttune.InputError, match="min_chance"):
        mttune.apply(adapted.folder, sources=["a"], mt=["b"], min_chance=95)


def test_a_time_column_sets_the_order(post_edits, tmp_path):
    rows = [
        {
            "source": row.source,
            "mt": row.raw,
            "post-edit": row.edited,
            "date": f"2024-01-01 {n // 60:02}:{n % 60:02}",
        }
        for n, row in enumerate(post_edits[:50])
    ]
    forward, backward = (mttune.adapt(rows[::step], tmp_path / str(step)) for step in (1, -1))
    assert forward.adaptation.job_by_job == backward.adaptation.job_by_job and forward.improved
    lines = [(each.folder / "tune.hyp").read_text().splitlines() for each in (forward, backward)]
    assert lines[0] == lines[1][::-1]


def test_the_glossary_leaves_out_what_would_not_be_applied(post_edits, tmp_path):
    result = mttune.adapt(output=tmp_path, forbid="Schablone", **sides(post_edits[:120]))
    replaced = " ".join(term.replaces for term in result.adaptation.terms)
    assert "wollen" in replaced and "Schablone" not in replaced


def test_corrections_that_harm_the_latest_work_are_not_deployed(post_edits, tmp_path):
    latest = [row._replace(edited=row.raw) for row in post_edits[245:]]
    result = mttune.adapt(output=tmp_path, **sides(post_edits[:245] + latest))
    assert not result.improved and "make the latest clearly worse" in result.verdict


def test_shuffled_post_edits_change_nothing(post_edits, tmp_path):
    given = sides(post_edits[:100])
    random.Random(0).shuffle(given["references"])
    result = mttune.adapt(output=tmp_path, **given)
    assert not result.improved and "do not resemble" in result.verdict
    assert mttune.apply(tmp_path, sources=given["sources"], mt=given["mt"]).changed == 0


@pytest.mark.slow
def test_a_test_set_that_shows_harm_vetoes_the_corrections(post_edits, tmp_path):
    accepted = [row._replace(edited=row.raw) for row in post_edits[200:]]
    result = mttune.adapt(
        output=tmp_path, **sides(post_edits[:60]), **held_out(accepted), force="Gäste -> Besucher"
    )
    assert result.verdict.startswith("Adapting did not help") and result.test.delta > 0
    applied = mttune.apply(tmp_path, mt=[row.raw for row in accepted])
    assert applied.translations == [row.raw.replace("Gäste", "Besucher") for row in accepted]
    assert (
        applied.content
        == (tmp_path / "test.hyp").read_bytes()
        != (tmp_path / "test.rejected.hyp").read_bytes()
    )


@pytest.mark.parametrize("rows", [1, 4, 12])
def test_too_little_or_unedited_text_is_no_error(post_edits, tmp_path, rows):
    given = sides(
        [row._replace(edited=row.raw) if rows == 12 else row for row in post_edits[:rows]]
    )
    result = mttune.adapt(output=tmp_path, **given)
    assert ("found no gain" if rows == 12 else "too little text") in result.verdict
    assert mttune.apply(tmp_path, mt=given["mt"]).changed == 0
    assert "not in use" in mttune.write_report(result).read_text()


@pytest.mark.slow
def test_several_engines_are_chosen_among_and_priced(tmp_path):
    chance = random.Random(0)
    words = ["".join(chance.choices("abcdefghijklmnop", k=5)) for _ in range(3000)]
    references = [chance.sample(words, 10) for _ in range(160)]

    def engine(worst):
        rates = (chance.uniform(0, worst) for _ in references)
        return [
            " ".join(chance.choice(words) if chance.random() < rate else word for word in each)
            for each, rate in zip(references, rates, strict=True)
        ]

    outputs = {
        "c": engine(0.7),
        "a": engine(0.5),
        "b": engine(0.6),
        "useless": [" ".join(chance.sample(words, 10)) for _ in references],
    }
    texts = list(map(" ".join, references))
    test_mt = {name: outputs[name][100:] for name in sorted(outputs)}
    result = mttune.adapt(
        output=tmp_path,
        mt={name: each[:100] for name, each in outputs.items()},
        references=texts[:100],
        test_mt=test_mt,
        test_references=texts[100:],
    )
    engines = {each.name: each for each in result.adaptation.engines}
    assert (
        result.significant
        and "The baseline is a," in result.verdict
        and not any("plainly" in each for each in result.caveats)
    )
    assert result.test.start == engines["a"].score
    assert engines["useless"].share == 0
    assert engines["a"].score_without > engines["useless"].score_without + 0.1
    applied = mttune.apply(tmp_path, mt=test_mt)
    assert applied.content == (tmp_path / "test.hyp").read_bytes()
    assert applied.translations == [test_mt[name][row] for row, name in enumerate(applied.engines)]
    with pytest.raises(mttune.InputError, match="has the output of 1 engine, and should have 4"):
        mttune.apply(tmp_path, mt=test_mt["a"])


def test_post_edits_that_were_made_from_one_engine_get_a_warning(post_edits, tmp_path):
    rows = [
        {"source": row.source, "MT 1": row.raw[::-1], "MT 2": row.raw, "post-edit": row.edited}
        for row in post_edits[:9]
    ]
    assert "plainly made from the output of MT 2" in mttune.adapt(rows, tmp_path).verdict


@pytest.mark.slow
def test_a_config_puts_the_stage_after_any_system(post_edits, tmp_path):
    raw = {row.source: row.raw for row in post_edits}
    tuning, test = sides(post_edits[:70]), sides(post_edits[200:])
    config = {
        "system": lambda sources: [raw[source] for source in sources],
        "tune": {"source": tuning["sources"], "references": tuning["references"]},
        "test": {"source": test["sources"], "references": test["references"]},
        "corrections": {"force": ["zuerst -> vorher"]},
    }
    run = tmp_path / "run"
    result = mttune.tune(config, run)
    assert (
        result.significant
        and "Corrections that saved most" in mttune.write_report(result).read_text()
    )
    system = {key: config[key] for key in ("system", "corrections")}
    translation = mttune.translate(system, test["sources"], run)
    assert translation.translations == (run / "test.hyp").read_text().splitlines()
    assert "zuerst" not in "".join(translation.translations)
    history = mttune.History(tmp_path / "history.db")
    history.add("raw", test["mt"], references=test["references"], sources=test["sources"])
    history.add("run", run)
    recorded = history.log().versions[-1].params
    assert recorded == translation.params and recorded["corrections.passes"] > 0
    with mttune.Pipeline(run) as pipeline:
        assert pipeline.correct(test["mt"], test["sources"]) == translation.translations
    for name in ("model.npz", "post-edits.db"):
        (run / name).unlink()
    with pytest.raises(mttune.InputError, match="missing or is another run's"):
        mttune.translate(system, test["sources"], run)


def spoiled_model(adapted, folder, member, spoil):
    with np.load(adapted.folder / "model.npz", allow_pickle=False) as stored:
        np.savez(folder / "model.npz", **{**stored, member: spoil(stored[member])})


@pytest.mark.parametrize(
    ("member", "spoil"),
    [
        ("trees.right_children", lambda array: array * 0),
        ("edited.ids", lambda array: array + 10**6),
        ("translations.targets", lambda array: -array - 1),
        ("trees.values", lambda array: array.astype(object)),
    ],
)
@pytest.mark.slow
def test_a_models_damaged_arrays_are_not_used(adapted, post_edits, tmp_path, caplog, member, spoil):
    spoiled_model(adapted, tmp_path, member, spoil)
    applied = mttune.apply(tmp_path, sources=[post_edits[200].source], mt=[post_edits[200].raw])
    assert applied.translations == (adapted.folder / "test.hyp").read_text().splitlines()[:1]
    assert "rebuilt from the post-edits" in caplog.text


@pytest.mark.parametrize(
    ("header", "message"), [({"format": 3}, "upgrade mttune"), ({"format": 2}, "damaged")]
)
def test_a_model_without_a_log_is_refused_if_its_text_cannot_be_read(
    adapted, tmp_path, header, message
):
    spoiled_model(
        adapted, tmp_path, "header", lambda _: np.frombuffer(json.dumps(header).encode(), np.uint8)
    )
    with pytest.raises(mttune.InputError, match=message):
        mttune.apply(tmp_path, sources=["a"], mt=["b"])


def test_a_run_folder_can_be_moved_and_holds_no_pickle(adapted, post_edits, tmp_path):
    shutil.copytree(adapted.folder, tmp_path / "moved")
    assert mttune.apply(
        tmp_path / "moved", sources=[post_edits[0].source], mt=[post_edits[0].raw]
    ).translations == [post_edits[0].edited]
    with zipfile.ZipFile(tmp_path / "moved/model.npz") as archive:
        assert not any(b"'|O'" in archive.read(name)[:128] for name in archive.namelist())


def test_real_post_edits_500_segments(data, tmp_path):
    folder = data / "postedits/it-en-de"
    given = sides(
        list(
            zip(
                *(
                    (folder / f"train.{side}").read_text().splitlines()[:500]
                    for side in ("src", "mt", "pe")
                ),
                strict=True,
            )
        )
    )
    test = {
        "test_sources": folder / "test.src",
        "test_mt": folder / "test.mt",
        "test_references": folder / "test.pe",
    }
    result = mttune.adapt(output=tmp_path, metric="edit-cost:tokenize=none", **given, **test)
    assert result.test.percent < -5.5
    applied = mttune.apply(tmp_path, sources=folder / "test.src", mt=folder / "test.mt")
    assert applied.content == (tmp_path / "test.hyp").read_bytes()
    assert re.findall(r"\d+", applied.content.decode()) == re.findall(
        r"\d+", (folder / "test.mt").read_text()
    )


def test_real_engines(data, tmp_path):
    def part(name, prefix):
        folder = data / "systems/wmt24-en-de" / name
        files = {
            "mt": sorted(folder.glob("*.txt")),
            "references": folder / "reference.de",
            "docs": folder / "doc.ids",
        }
        return {prefix + key: value for key, value in files.items()}

    result = mttune.adapt(
        output=tmp_path,
        metric="edit-cost:tokenize=none",
        **part("tune", ""),
        **part("test", "test_"),
    )
    assert "The baseline is ONLINE-B" in result.verdict
    assert result.test.percent < -2.7


def test_quotes_change_beside_a_mark_that_they_never_met(adapted):
    corrected = mttune.apply(
        adapted.folder, sources=['Click "Print".'], mt=['Klicken Sie auf "Drucken".']
    )
    assert corrected.translations == ["Klicken Sie auf „Drucken“."]


@pytest.mark.parametrize(
    ("word", "is_absent"), [("wollen", False), ("wolen", True), ("möchten", True)]
)
def test_forbidding_what_the_output_lacks_gets_a_notice(adapted, caplog, word, is_absent):
    mttune.apply(
        adapted.folder,
        sources=["If you want to print"],
        mt=["Wenn Sie drucken wollen"],
        forbid=word,
    )
    assert (f"has no {word!r}" in caplog.text) == is_absent
