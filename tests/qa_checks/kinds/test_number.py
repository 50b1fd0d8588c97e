"""The sample text is model-written."""

import random
from decimal import Decimal

import pytest
from babel.numbers import format_compact_decimal, format_decimal

from mttune.corpus.testset import Corpus
from mttune.qa_checks.checker import Checker
from mttune.qa_checks.kinds.number import Number

LOCALES = ["de", "fr", "de_CH", "hi", "ar_EG", "fa", "bn", "pl", "es", "ru", "ja", "zh", "ko"]


def number_errors(source, output, lang, source_lang_sample="The dose is given with some water."):
    corpus = Corpus([()], [f"{source_lang_sample} {source}"], lang=lang)
    violations = Checker(corpus, [output], checks=[Number]).violations([output])
    return [found.message for found in violations if found.is_error]


@pytest.mark.parametrize(
    ("source", "output", "lang"),
    [
        ("1,000.5", "1.000,5", "de"),
        ("1.50", "1,5", "de"),
        ("2024", "٢٠٢٤", "ar"),
        ("120", "１２０", "ja"),
        ("5 pm", "17:00", "de"),
        ("5:30 p.m.", "17 h 30", "fr"),
        ("9 am to 5 pm", "9.00 bis 17.00 Uhr", "de"),
        ("two", "2", "de"),
        ("2", "zwei", "de"),
        ("23", "dreiundzwanzig", "de"),
        ("the 5th", "des fünften", "de"),
        ("3", "трёх", "ru"),
        ("3", "三", "zh"),
        ("20,000", "两万", "zh"),
        ("50,000", "5万", "ja"),
        ("2,769,000", "276万9千", "ja"),
        ("2 to 3 million", "200万～300万", "ja"),
        ("1.5 billion", "1,5 Milliarden", "de"),
        ("2 billion", "2000 millones", "es"),
        ("four million", "4 Mio.", "de"),
        ("60k", "60 000", "fr"),
        ("500,000", "5 लाख", "hi"),
        ("June 25, 2024", "25.06.2024", "de"),
        ("October 9", "10月9日", "ja"),
        ("2021", "令和3年", "ja"),
        ("the 1990s", "les années 90", "fr"),
        ("the 19th century", "le XIXᵉ siècle", "fr"),
        ("7 inches", "18 cm", "de"),
        ("7 inches", "7 Zoll (18 cm)", "de"),
        ("fifty miles", "achtzig Kilometer", "de"),
        ("68 °F", "20 °C", "de"),
        ("20% off", "8折", "zh"),
        ("-5 degrees", "minus 5 Grad", "de"),
        ("x²", "x2", "de"),
        ("June 25", "25.06.", "de"),
        ("3:30 pm", "15.30 Uhr", "de"),
        ("12 pm", "midi", "fr"),
        ("020 7946 0958", "020 79 46 09 58", "fr"),
        ("400 mcg", "0,4 mg", "de"),
        ("30 minutes", "eine halbe Stunde", "de"),
        ("14 days", "zwei Wochen", "de"),
        ("20% off", "八折", "zh"),
        ("2,500", "2 bin 500", "tr"),
        ("200,000", "2 แสนบาท", "th"),
        ("2 days", "יומיים", "he"),
        ("5 m", "5 Meter", "de"),
        ('a 5.5"inseam', "14 cm", "de"),
    ],
)
def test_a_number_survives_translation(source, output, lang):
    assert number_errors(source, output, lang) == []


@pytest.mark.parametrize(
    ("source", "output", "message"),
    [
        ("2.5 mg", "25 mg", "the number '2.5' became '25'"),
        ("1.5", "5,1", "the number '1.5' became '5,1'"),
        ("1,000 mg", "1 mg", "the number '1,000' became '1'"),
        ("version 2.16", "Version 2.160", "the number '2.16' became '2.160'"),
        ("2 of 2", "2 von 3", "the number '2' became '3'"),
        ("two tablets", "drei Tabletten", "the number 'two' became 'drei'"),
        ("three tablets", "2 Tabletten", "the number 'three' became '2'"),
        ("4 billion", "4 Billionen", "the number '4 billion' became '4 Billionen'"),
        ("5 am", "17 Uhr", "the number '5' became '17'"),
        ("5 tablets", "17 Tabletten", "the number '5' became '17'"),
        ("7 inches", "13 cm", "the number '7' became '13'"),
        ("for 14 days", "für Tage", "the number '14' is missing"),
        ("in May, 5 each", "im Mai", "the number '5' is missing"),
        ("for days", "für 14 Tage", "the number '14' was added"),
        ("powers of two: 2 and 4", "Potenzen von zwei: 4", "the number '2' is missing"),
        ("5 mg", "5 g", "the number '5' has changed its unit"),
        ("50 miles", "50 km", "the number '50' has changed its unit"),
        ("twice daily", "dreimal täglich", "the number 'twice' became 'dreimal'"),
        ("Take one tablet", "zwei Tabletten", "the number 'one' became 'zwei'"),
        ("at -20 °C", "bei 20 °C", "the number '20' has changed its sign"),
    ],
)
def test_the_fault_is_named(source, output, message):
    assert number_errors(source, output, "de") == [message]


def test_a_counted_chinese_numeral_is_compared():
    assert number_errors("two tablets", "服用两片", "zh") == []
    assert number_errors("two tablets", "服用三片", "zh") == ["the number 'two' became '三'"]


@pytest.mark.parametrize("locale", LOCALES)
def test_cldrs_formats_agree_exactly_when_the_numbers_do(locale):
    generator = random.Random(locale)
    for _ in range(20):
        number = Decimal(generator.randrange(10**3, 10**9)).scaleb(-generator.choice([0, 1, 2]))
        source = format_decimal(number, locale="en")
        for factor in (1, 10):
            output = format_decimal(number * factor, locale=locale, numbering_system="default")
            assert bool(number_errors(source, output, locale)) == (factor != 1), (source, output)

        round_number = generator.randrange(11, 99) * 10 ** generator.randrange(5, 9)
        source = format_decimal(round_number, locale="en")
        for factor in (1, 10):
            output = format_compact_decimal(
                round_number * factor, format_type="long", locale=locale, fraction_digits=2
            )
            assert bool(number_errors(source, output, locale)) == (factor != 1), (source, output)
