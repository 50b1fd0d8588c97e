"""Columns are picked and rows are paired by their content, whatever tool wrote the file.

The sentences are model-written. Right scores come from sacreBLEU.
"""

import csv
import io
import json
import random

import pandas as pd
import pytest
from sacrebleu import corpus_chrf

import mttune
from mttune import InputError
from mttune.corpus.judgments.reading import read_judgments
from mttune.corpus.loading import load_corpus
from mttune.pipeline.config.keys import Config
from mttune.pipeline.config.nbest_lists import read_lists

ROWS = [
    (
        "The museum opens at nine on weekdays.",
        "Le musée ouvre à neuf heures les jours de semaine.",
        "Le musée ouvre à neuf heures en semaine.",
    ),
    (
        "Large bags must be left in the cloakroom.",
        "Les grands sacs doivent être laissés au vestiaire.",
        "Les grands sacs doivent être déposés au vestiaire.",
    ),
    (
        "Guided tours last about an hour.",
        "Les tours guidés durent environ une heure.",
        "Les visites guidées durent environ une heure.",
    ),
    (
        "Do not touch the paintings.",
        "Ne touchez pas les peintures.",
        "Ne touchez pas aux peintures.",
    ),
    (
        "The shop sells books and posters.",
        "Le magasin vend des livres et des affiches.",
        "La boutique vend des livres et des affiches.",
    ),
    (
        "Students pay half the usual price.",
        "Les étudiants paient la moitié du prix usuel.",
        "Les étudiants paient la moitié du prix habituel.",
    ),
    (
        "A lift serves all three floors.",
        "Un ascenseur sert les trois étages.",
        "Un ascenseur dessert les trois étages.",
    ),
    (
        "The garden is closed during the winter.",
        "Le jardin est fermé durant l'hiver.",
        "Le jardin est fermé pendant l'hiver.",
    ),
]
SOURCES, OUTPUTS, REFERENCES = map(list, zip(*ROWS, strict=True))
KEYS = ["hours", "bags", "tours", "touch", "shop", "price", "lift", "garden"]
SHUFFLED = [5, 2, 7, 0, 3, 6, 1, 4]


def chrf(*arguments, **options):
    return mttune.score(*arguments, metrics="chrf", **options).systems[0].scores[0].score


def right(rows=range(8)):
    return pytest.approx(
        corpus_chrf([OUTPUTS[row] for row in rows], [[REFERENCES[row] for row in rows]]).score
    )


@pytest.fixture
def table(write):
    """Write columns as CSV or JSON Lines, with the rows in any order."""

    def run(name, order=None, /, **columns):
        records = [
            dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)
        ]
        if order is not None:
            records = [records[row] for row in order]
        if name.endswith(".jsonl"):
            return write(name, [json.dumps(record) for record in records])
        stream = io.StringIO()
        writer = csv.DictWriter(stream, list(columns), lineterminator="\n")
        writer.writeheader()
        writer.writerows(records)
        return write(name, stream.getvalue().splitlines())

    return run


def tmx(write, first, second):
    units = [
        f'<tu><tuv xml:lang="fr"><seg>{one}</seg></tuv>'
        f'<tuv xml:lang="en"><seg>{other}</seg></tuv></tu>'
        for one, other in zip(first, second, strict=True)
    ]
    return write(
        "memory.tmx", ['<tmx version="1.4"><header srclang="fr"/><body>', *units, "</body></tmx>"]
    )


# Picking columns


@pytest.mark.parametrize("gold", ["target", "translation", "expected"])
@pytest.mark.parametrize("name", ["log.jsonl", "log.csv"])
def test_the_gold_text_of_a_log_is_not_its_output(table, write, gold, name):
    prompts = [f"Translate into French: {source}" for source in SOURCES]
    log = table(name, prompt=prompts, completion=OUTPUTS, **{gold: REFERENCES})
    assert chrf(log, write("ref", REFERENCES)) == right()
    assert chrf(log, f"{log}#{gold}") == right()


def test_two_other_translations_in_a_log_are_offered(table, write):
    log = table(
        "log.jsonl", target=REFERENCES, greedy=OUTPUTS, sampled=[text.upper() for text in OUTPUTS]
    )
    with pytest.raises(
        InputError, match=r"'target' is the same as the references.*#greedy', '.*#sampled'"
    ):
        chrf(log, write("ref", REFERENCES))


def test_a_column_called_output_that_holds_the_gold_text_is_refused(table, write):
    log = table("log.jsonl", input=SOURCES, output=REFERENCES, generated=OUTPUTS)
    with pytest.raises(InputError, match=r"choose one of '.*#generated'"):
        chrf(log, write("ref", REFERENCES))
    assert chrf(f"{log}#output", write("ref", REFERENCES)) == 100


def test_a_logs_target_is_not_scored_against_other_references(table, write):
    log = table("log.jsonl", source=SOURCES, target=REFERENCES, response=OUTPUTS)
    with pytest.raises(InputError, match=r"#target', '.*#response'"):
        chrf(log, write("ref", [text.replace("e ", "e, ") for text in REFERENCES]))


def test_gold_text_is_refused_beside_an_output_that_is_nothing_like_it(table, write):
    log = table("log.jsonl", target=REFERENCES, reply=["I cannot help with that."] * 8)
    with pytest.raises(
        InputError, match=r"same as the reference in every segment.*give '.*#reply' instead"
    ):
        chrf(log, write("ref", REFERENCES))


def test_a_job_that_nobody_has_edited_is_refused_unless_named_or_confirmed(table):
    job = table("job.csv", source=SOURCES, mt=OUTPUTS, pe=OUTPUTS)
    with pytest.raises(InputError, match=r"not been edited yet.*give '.*#mt' -r '.*#pe'"):
        chrf(job)
    assert chrf(f"{job}#mt", f"{job}#pe") == 100
    assert chrf(table("done.csv", mt=OUTPUTS, pe=OUTPUTS, status=["Confirmed"] * 8)) == 100


def test_a_file_with_one_translation_may_equal_its_references(table, write):
    plain = write("ref", REFERENCES)
    pairs = table("pairs.csv", source=SOURCES, target=REFERENCES)
    assert chrf(plain, plain) == chrf(pairs, plain) == chrf(plain, pairs) == 100


def test_a_column_of_notes_is_not_taken_for_a_translation(table):
    notes = [f"Shown on sign number {number}" for number in range(8)]
    output = table("mt.csv", english_text=SOURCES, translation=OUTPUTS, remark=notes)
    assert (
        chrf(output, table("final.csv", phrase=SOURCES, translation=REFERENCES, remark=notes))
        == right()
    )


def test_a_column_like_the_target_may_be_its_post_edit(table):
    with pytest.raises(InputError, match="not clear which column is the reference"):
        chrf(OUTPUTS, table("job.csv", target=OUTPUTS, relu=REFERENCES))


def test_a_column_of_labels_or_paths_is_no_translation(table):
    places = [f"src/views/{key}.py:{line}" for line, key in enumerate(KEYS)]
    references = table("terms.csv", Reference=places, Translation=REFERENCES)
    assert (
        chrf(table("mt.csv", Source=SOURCES, Target=OUTPUTS, MT=["DeepL"] * 8), references)
        == right()
    )


def test_an_export_of_keys_alone_is_no_translation(table):
    with pytest.raises(InputError, match="not clear which column is the reference"):
        chrf(OUTPUTS, table("final.csv", key=KEYS))


def test_a_short_reference_for_many_outputs_is_no_label(table):
    outputs = [f"Bonne nuit {name}" for name in KEYS]
    job = table("job.csv", Source=SOURCES, Wording=outputs, Reference=["Bonne nuit"] * 8)
    assert chrf(f"{job}#Wording") == pytest.approx(corpus_chrf(outputs, [["Bonne nuit"] * 8]).score)


def test_output_with_its_language_first_is_refused(table):
    output = table("mt.csv", key=KEYS, fr=OUTPUTS, en=SOURCES)
    with pytest.raises(InputError, match="--lang fr"):
        chrf(output, REFERENCES)
    assert chrf(output, REFERENCES, lang="fr") == right()


def test_printed_objects_that_cannot_be_unpacked_are_refused(table, write):
    with pytest.raises(InputError, match="printed Python objects"):
        chrf(
            table(
                "mt.csv",
                mt=[f"content={text!r} role='ai'" for text in OUTPUTS],
                reference=REFERENCES,
            )
        )
    with pytest.raises(InputError, match="printed Python objects"):
        chrf(write("out", [repr(text.encode()) for text in OUTPUTS]), REFERENCES)


def test_objects_in_columns_that_are_not_needed_are_left_alone(table):
    terms = [json.dumps({f"term {row} {number}": "x" for number in range(200)}) for row in range(8)]
    files = ["['a.txt']"] * 8
    assert (
        chrf(table("job.csv", mt=OUTPUTS, reference=REFERENCES, terms=terms, attachments=files))
        == right()
    )


def test_the_given_source_settles_the_direction(table, write):
    sources = write("src", SOURCES)
    for references in (
        tmx(write, REFERENCES, SOURCES),
        table("pairs.csv", French=REFERENCES, English=SOURCES),
        table("reverse.csv", source=REFERENCES, target=SOURCES),
        table("hub.jsonl", translation=[{"en": en, "fr": fr} for en, _, fr in ROWS]),
    ):
        assert chrf(OUTPUTS, references, sources=sources) == right()
    assert load_corpus(tmx(write, REFERENCES, SOURCES), sources).lang == "fr"


def test_output_in_the_supposed_source_language_is_refused(table, write):
    for references in (
        tmx(write, REFERENCES, SOURCES),
        table("pairs.csv", fr=REFERENCES, en=SOURCES),
    ):
        with pytest.raises(InputError, match="--lang fr"):
            chrf(OUTPUTS, references)
        assert chrf(OUTPUTS, references, lang="fr") == right()


def test_an_engine_that_copies_its_source_is_scored(table, write):
    job = table("job.csv", source=SOURCES, mt=SOURCES, reference=REFERENCES)
    assert chrf(job, sources=write("src", SOURCES)) == pytest.approx(
        corpus_chrf(SOURCES, [REFERENCES]).score
    )


def test_a_reference_that_is_the_source_throughout_is_refused(table):
    export = table("export.csv", source=SOURCES, target=SOURCES)
    with pytest.raises(
        InputError, match=r"same as the source in every segment.*give -r '.*#target'"
    ):
        chrf(OUTPUTS, export)
    assert chrf(OUTPUTS, f"{export}#target") == pytest.approx(corpus_chrf(OUTPUTS, [SOURCES]).score)


@pytest.mark.parametrize(
    "lines",
    [
        [f"{source}\t{output}" for source, output, _ in ROWS],
        [f"{output} -0.5123" for output in OUTPUTS],
    ],
)
def test_plain_lines_that_hold_more_than_a_segment_are_refused(write, lines):
    output = write("out.txt", lines)
    with pytest.raises(InputError, match=r"seem to hold \w+ as well as the text.*out.txt#text"):
        chrf(output, REFERENCES)
    assert chrf(f"{output}#text", REFERENCES) == pytest.approx(
        corpus_chrf(lines, [REFERENCES]).score
    )
    assert chrf(output, write("ref.txt", lines)) == 100


# Pairing rows


@pytest.mark.parametrize(
    ("ours", "theirs"), [("Schlüssel", "Schlüssel"), ("resource", "context_key")]
)
def test_rows_are_paired_by_any_column_of_keys(table, ours, theirs):
    output = table("mt.csv", **{ours: KEYS}, fr=OUTPUTS)
    assert chrf(output, table("final.csv", SHUFFLED, **{theirs: KEYS}, fr=REFERENCES)) == right()


def test_a_key_outranks_row_numbers(table):
    output = table("mt.csv", id=range(8), name=KEYS, target=OUTPUTS)
    sorted_again = {
        "name": [KEYS[row] for row in SHUFFLED],
        "target": [REFERENCES[row] for row in SHUFFLED],
    }
    assert chrf(output, table("final.csv", id=range(8), **sorted_again)) == right()


def test_sources_are_keys(table):
    references = table("final.csv", SHUFFLED, source=SOURCES, target=REFERENCES)
    assert chrf(table("mt.csv", source=SOURCES, target=OUTPUTS), references) == right()


def test_keys_that_repeat_in_each_document_are_paired(table):
    columns = {"document": ["a"] * 6 + ["b"] * 2, "name": [*KEYS[:6], *KEYS[:2]]}
    references = table("final.csv", [6, 7, 0, 1, 2, 3, 4, 5], **columns, target=REFERENCES)
    assert chrf(table("mt.csv", **columns, target=OUTPUTS), references) == right()


def test_keys_that_disagree_are_refused_until_one_is_named(table):
    codes = [f"{key}-code" for key in KEYS]
    output = table("mt.csv", name=KEYS, code=codes, target=OUTPUTS)
    references = table("final.csv", SHUFFLED, name=KEYS, code=codes[::-1], target=REFERENCES)
    with pytest.raises(InputError, match="add --pair-by 'name' or --pair-by 'code'"):
        chrf(output, references)
    assert chrf(output, references, pair_by="Name") == right()
    with pytest.raises(InputError, match="has no column 'nom'"):
        chrf(output, references, pair_by="nom")


def test_files_in_which_a_row_was_replaced_are_not_paired_by_line(table):
    output = table("mt.csv", name=KEYS, target=OUTPUTS)
    references = table(
        "final.csv",
        name=[*KEYS[:6], "garden", "exit"],
        target=[*REFERENCES[:6], REFERENCES[7], "Sortie"],
    )
    with pytest.raises(InputError, match="only one of them has 'exit'; add --pair-by 'name'"):
        chrf(output, references)
    assert chrf(output, references, pair_by="name") == right([0, 1, 2, 3, 4, 5, 7])
    with pytest.raises(InputError, match="only one of them has 'bags'; add --pair-by 'name'"):
        chrf(output, table("short.csv", [0, *range(2, 8)], name=KEYS, target=REFERENCES))
    assert chrf(output, references, pair_by="line") < chrf(OUTPUTS, REFERENCES)


@pytest.mark.parametrize(
    "numbers", [range(8), range(1, 9), [f"request-{number}" for number in range(5, 13)]]
)
def test_a_shuffled_log_follows_its_numbers_beside_plain_files(table, write, numbers):
    log = table("log.jsonl", SHUFFLED, sample=list(numbers), hypothesis=OUTPUTS)
    result = mttune.score(log, write("ref", REFERENCES), "chrf", sources=write("src", SOURCES))
    expected = mttune.score(OUTPUTS, REFERENCES, "chrf")
    assert result.systems[0].scores[0].segments == expected.systems[0].scores[0].segments


def test_plain_files_that_follow_a_shuffled_table_stay_in_its_order(table):
    references = table("test.jsonl", SHUFFLED, idx=range(8), reference=REFERENCES)
    assert chrf([OUTPUTS[row] for row in SHUFFLED], references) == right()
    assert chrf(OUTPUTS, references) == right()


def test_lines_numbered_from_0_pair_with_lines_numbered_from_1(write):
    output = write("out", [f"{number}\t{text}" for number, text in enumerate(OUTPUTS)])
    assert (
        chrf(
            output, write("ref", [f"{number}\t{text}" for number, text in enumerate(REFERENCES, 1)])
        )
        == right()
    )


def test_numbers_out_of_order_are_refused_if_the_text_does_not_tell(table):
    log = table("log.csv", SHUFFLED, request=range(8), mt=list("一二三四五六七八"))
    with pytest.raises(InputError, match="add --pair-by 'request' or --pair-by line"):
        chrf(log, list("一二三四五六七八"))
    assert chrf(log, list("一二三四五六七八"), pair_by="request") == 100


def test_a_row_of_languages_under_the_header_is_no_segment(table):
    job = table(
        "job.csv", source=["English", *SOURCES], mt=["French", *OUTPUTS], pe=["fr-FR", *REFERENCES]
    )
    assert chrf(job) == right()


def test_a_rank_is_not_taken_for_a_key(table):
    output = table("mt.csv", place=SHUFFLED, target=OUTPUTS)
    assert chrf(output, table("final.csv", place=SHUFFLED[::-1], target=REFERENCES)) == right()


def test_a_shuffled_table_with_no_usable_key_is_refused(table, write):
    log = table("log.jsonl", SHUFFLED, request=KEYS, hypothesis=OUTPUTS)
    with pytest.raises(InputError, match=r"seem to be in different orders.*--pair-by line"):
        chrf(log, write("ref", REFERENCES))
    by_line = corpus_chrf([OUTPUTS[row] for row in SHUFFLED], [REFERENCES]).score
    assert chrf(log, write("ref", REFERENCES), pair_by="line") == pytest.approx(by_line)
    assert chrf([OUTPUTS[row] for row in SHUFFLED], REFERENCES) == pytest.approx(by_line)


def test_an_engine_that_is_merely_bad_is_scored(table):
    for outputs in ([REFERENCES[0]] * 8, SOURCES):
        assert chrf(table("mt.csv", name=KEYS, mt=outputs), REFERENCES) == chrf(outputs, REFERENCES)


@pytest.mark.parametrize("seed", range(40))
def test_any_order_gives_the_right_score_or_a_refusal(table, write, seed):
    chance = random.Random(seed)
    labels = {"name": KEYS, "n": range(8), "source": SOURCES, "id": [7, 19, 23, 40, 41, 58, 77, 90]}

    def shuffled_file(name, **text):
        chosen = dict(chance.sample(sorted(labels.items()), chance.randrange(1, 4)))
        return table(
            name + chance.choice([".csv", ".jsonl"]), chance.sample(range(8), 8), **chosen, **text
        ), set(chosen)

    output, our_labels = shuffled_file("mt", mt=OUTPUTS)
    references, their_labels = shuffled_file("final", reference=REFERENCES)
    try:
        score = chrf(output, references)
    except InputError as error:
        assert "different orders" in str(error) and not our_labels & their_labels
    else:
        assert score == right()


def test_keys_of_two_columns_pair_rows(table):
    columns = {"talk": ["a"] * 4 + ["b"] * 4, "line": [1, 2, 3, 4] * 2}
    references = table("final.csv", [0, 1, 2, 4, 3, 5, 6, 7], **columns, target=REFERENCES)
    output = table("mt.csv", **dict(reversed(columns.items())), target=OUTPUTS)
    assert chrf(output, references) == chrf(output, references, pair_by="talk,line") == right()


@pytest.mark.parametrize(
    "keys",
    [
        [f"{number}.0" for number in range(8)],
        [f"doc{number // 4}_seg{number % 4 * 5}" for number in range(8)],
    ],
)
def test_two_swapped_rows_are_put_back(table, keys):
    assert (
        chrf(table("log.csv", [0, 1, 2, 5, 4, 3, 6, 7], key=keys, mt=OUTPUTS), REFERENCES)
        == right()
    )


def test_columns_of_context_and_times_part_no_rows(table):
    times = [f"2024-02-05T10:00:{second:02}" for second in range(9)]
    output = table("mt.csv", created=times[:8], context=["", *REFERENCES[:7]], mt=OUTPUTS)
    assert chrf(output, table("final.csv", created=times[1:], reference=REFERENCES)) == right()


def test_a_shifted_system_with_the_same_ids_is_scored(table):
    shifted = OUTPUTS[1:] + OUTPUTS[:1]
    references = table("final.csv", id=range(8), reference=REFERENCES)
    assert chrf(table("mt.csv", id=range(8), mt=shifted), references) == chrf(shifted, REFERENCES)


def test_numbered_lines_in_the_order_of_their_references_stay_in_it(write):
    output = write("out", [f"{row}\t{OUTPUTS[row]}" for row in SHUFFLED])
    assert (
        chrf(output, [REFERENCES[row] for row in SHUFFLED]) == chrf(output, REFERENCES) == right()
    )


def test_xliff_is_paired_by_its_resource_names(table, write):
    units = [
        f'<trans-unit id="{place}" resname="{KEYS[row]}"><source>s</source>'
        f"<target>{OUTPUTS[row]}</target></trans-unit>"
        for place, row in enumerate(SHUFFLED)
    ]
    output = write(
        "mt.xlf", ['<xliff version="1.2"><file><body>', *units, "</body></file></xliff>"]
    )
    assert chrf(output, table("final.csv", name=KEYS, reference=REFERENCES)) == right()


@pytest.mark.parametrize("orient", ["columns", "split", "records", "index", "table"])
def test_every_json_form_of_pandas_is_read(write, orient):
    frame = pd.DataFrame({"mt": OUTPUTS, "ref": REFERENCES}).iloc[SHUFFLED]
    assert chrf(write("frame.json", [frame.to_json(orient=orient)])) == right()


def test_ratings_are_paired_with_a_table_of_translations(table):
    output = table("mt.csv", SHUFFLED, key=KEYS, mt=OUTPUTS)
    rated = read_judgments(
        table("rated.csv", key=KEYS, reference=REFERENCES, score=range(8)), hypotheses=output
    )
    assert rated.hypotheses == OUTPUTS
    twice = table(
        "twice.csv",
        segment=KEYS * 2,
        rater=["a"] * 8 + ["b"] * 8,
        reference=REFERENCES * 2,
        score=range(16),
    )
    assert read_judgments(twice, hypotheses=output).hypotheses == OUTPUTS * 2


def test_an_nbest_list_is_paired_with_a_shuffled_table(table, write):
    lists = write(
        "list", [f"{row} ||| {text} ||| LM= -1 ||| -1" for row, text in enumerate(OUTPUTS)]
    )
    corpus = load_corpus(table("final.csv", SHUFFLED, id=range(8), reference=REFERENCES))
    assert read_lists([lists], corpus, Config()).nbests[0].hypotheses == [
        OUTPUTS[row] for row in SHUFFLED
    ]


def test_a_history_of_plain_references_pairs_versions_by_the_first_ones_keys(table, tmp_path):
    history = mttune.History(tmp_path / "history.db")
    history.add("v1", table("v1.csv", name=KEYS, mt=OUTPUTS), REFERENCES, "chrf")
    history.add("v2", table("v2.csv", [1, 0, *range(2, 8)], name=KEYS, mt=OUTPUTS))
    assert [version.scores["chrf"] for version in history.log().versions] == [right(), right()]


def test_a_suite_that_was_stored_with_its_copies_and_line_ids_keeps_them(table, write, tmp_path):
    history = mttune.History(tmp_path / "history.db")
    export = table("export.csv", source=SOURCES, target=[SOURCES[0], *REFERENCES[1:]])
    history.add("v1", OUTPUTS, export, "chrf", take="all", suite="copies")
    history.add("v2", OUTPUTS, export, suite="copies")
    output, references = (
        write(name, [f"{row}\t{text}" for row, text in enumerate(texts)])
        for name, texts in [("out", OUTPUTS), ("ref", REFERENCES)]
    )
    history.add("v1", f"{output}#text", f"{references}#text", "chrf", suite="ids")
    history.add("v2", output, suite="ids")
    for suite in ("copies", "ids"):
        first, second = history.log(suite=suite).versions
        assert first.scores == second.scores


def test_a_history_pairs_each_version_by_the_suites_keys(table, tmp_path):
    history = mttune.History(tmp_path / "history.db")
    notes = [f"a private note on {key}" for key in KEYS]
    references = table("final.csv", name=KEYS, reference=REFERENCES, comment=notes)
    history.add("v1", table("v1.csv", SHUFFLED, name=KEYS, mt=OUTPUTS), references, "chrf")
    history.add("v2", table("v2.csv", SHUFFLED[::-1], name=KEYS, mt=OUTPUTS))
    assert [version.scores["chrf"] for version in history.log().versions] == [right(), right()]
    assert b"private note" not in (tmp_path / "history.db").read_bytes()


# Rows that do not count


def test_sentences_that_an_export_filled_with_the_source_are_left_out(table, caplog):
    same = [
        "Menu",
        "Wi-Fi",
        "Musée du Quai Branly",
        "https://example.org/a b c",
        "{count} / {total}",
    ]
    targets = [SOURCES[0], *REFERENCES[1:6], SOURCES[6], REFERENCES[7], *same]
    export = table("export.csv", source=[*SOURCES, *same], target=targets)
    assert load_corpus(export).sources == [*SOURCES[1:6], SOURCES[7], *same]
    assert "left out 2 segments of 13 (lines 2, 8): 2 left in the source language" in caplog.text
    assert len(load_corpus(f"{export}#target")) == 13
    assert chrf([*OUTPUTS, *same], export, take="all") < chrf([*OUTPUTS, *same], export)


def test_copies_stay_where_source_and_target_are_one_language(table):
    british = [text.replace("shop", "gift shop").replace("closed", "shut") for text in SOURCES]
    assert len(load_corpus(table("en-GB.csv", source=SOURCES, target=british))) == 8


@pytest.mark.parametrize(
    "marks",
    [
        {"exclude": ["yes", "", "", "", "", "", "", "yes"]},
        {"is_bad_reference": [True, *[False] * 6, True]},
        {"domain": ["canary", *["news"] * 6, "canary"]},
    ],
)
def test_rows_that_a_data_set_strikes_out_are_left_out(table, caplog, marks):
    references = table("set.jsonl", source=SOURCES, target=REFERENCES, **marks)
    assert chrf(OUTPUTS, references) == chrf(OUTPUTS[1:7], references) == right(range(1, 7))
    assert "left out 2 segments of 8" in caplog.text
    assert chrf(OUTPUTS, references, take="all") == right()


def test_a_cell_with_an_error_is_left_out_on_either_side(table, caplog):
    job = table("job.csv", mt=["#NAME?", *OUTPUTS[1:]], pe=[*REFERENCES[:7], "#N/A"])
    assert chrf(job) == chrf(job, blank_unchanged=True) == right(range(1, 7))
    assert "left out 2 segments of 8" in caplog.text


def test_a_new_suite_is_checked_as_a_score_is(table, write, tmp_path):
    history = mttune.History(tmp_path / "history.db")
    with pytest.raises(InputError, match="--lang fr"):
        history.add("v1", OUTPUTS, tmx(write, REFERENCES, SOURCES), "chrf")
    history.add(
        "v1", table("v1.jsonl", SHUFFLED, target=REFERENCES, reply=OUTPUTS), REFERENCES, "chrf"
    )
    with pytest.raises(InputError, match="same as the reference in every segment"):
        history.add(
            "v2", table("v2.jsonl", target=REFERENCES, reply=["I cannot help with that."] * 8)
        )
    assert [version.scores["chrf"] for version in history.log().versions] == [right()]


def test_judgments_are_checked_too(table, caplog):
    scores = [3, 1, 4, 1, 5, 9, 2, 6]
    with pytest.raises(InputError, match="--column hypothesis=NAME"):
        read_judgments(
            table("rated.csv", target=REFERENCES, reference=REFERENCES, reply=OUTPUTS, score=scores)
        )
    rated = read_judgments(
        table("rated.csv", mt=["#NAME?", *OUTPUTS[1:]], reference=REFERENCES, score=scores)
    )
    assert (rated.hypotheses, rated.human.tolist()) == (OUTPUTS[1:], scores[1:])
    assert "left out 1 row with an error" in caplog.text
