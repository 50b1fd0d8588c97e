"""Limits on the size of input. Each bounds time or memory, and is far above real use.

docs/files.md lists them, and benchmarks/limits.py tests each. A function whose name ends in
`_excess` returns the cause for an error message, or None if the input is within the limit. "Packed"
and "unpacked" sizes are in bytes, before and after decompression.
"""

from mttune.support.output_limit import OutputLimit

# A line is held whole until its end is found.
MAX_LINE_CHARACTERS = 1_000_000

# Aligning two segments takes time that grows with the product of their lengths, in words or
# characters.
MAX_SEGMENT_CHARACTERS = 60_000
MAX_SEGMENT_WORDS = 10_000
# Three metrics are costly enough to have a limit on output tokens times reference tokens.
MAX_ATEC_TOKEN_PAIRS = 400_000_000  # each takes up to a byte, and is searched several times
MAX_WORD_GROUP_PAIRS = 120_000_000  # each takes up to ten bytes in the assignment problem
MAX_BERTSCORE_TOKEN_PAIRS = 400_000_000  # each takes a dot product in every layer

# The features of n-best lists are held as a dense table of doubles.
MAX_FEATURES = 10_000
MAX_FEATURE_VALUES = 250_000_000  # candidates times features: 2 GB

# Every column is examined for its role, and every cell is a Python object.
MAX_COLUMNS = 1_000
MAX_CSV_COLUMNS = 16_384  # the most that a spreadsheet can save
MAX_CELLS = 30_000_000

# A structured file is held whole once it is unpacked.
MAX_UNPACKED_BYTES = 1_000_000_000
MAX_PACKING_RATIO = 200  # text packs to about a quarter of its size, and XML to a twentieth
SMALL_ARCHIVE_BYTES = 20_000_000  # content up to this size may be packed at any ratio
MAX_ARCHIVE_MEMBERS = 100_000  # each is a Python object as soon as the archive is opened
MAX_XML_DEPTH = 200  # elements are walked by recursion

# Locale files.
MAX_MESSAGE_DEPTH = 50  # of JSON and YAML, which are walked by recursion
MAX_KEY_PREFIX_CHARACTERS = 1_000  # the path to a group is repeated in each key below it
MAX_ALIASED_CHARACTERS = 10_000_000  # a few lines of YAML aliases can stand for billions of values
MAX_CONTINUED_LINES = 1_000  # the parser of .properties rescans an entry for each of its lines
MAX_VARIATIONS = 200  # of one entry in a string catalog; each is compared with all the source's

# Plain text, CSV and TSV are held whole too, and each line takes memory, however short it is.
MAX_TEXT_BYTES = 2_000_000_000
SMALL_TEXT_BYTES = 400_000_000  # may be packed at any ratio; unpacking this much takes seconds
MAX_LINES = 10_000_000
# A streamed file may have any number of lines, but each takes time, so a long file must not be
# mostly blank.
MAX_BLANK_LINES = 1_000_000
MIN_MEAN_LINE_CHARACTERS = 4  # with the line end; shorter lines count as blank

# The output of a program or a service is held whole in memory.
MAX_REPLY_BYTES = 50_000_000  # for one HTTP request
# One run of a program may print this much, plus the allowances below for each segment.
SPARE_OUTPUT_BYTES = 10_000_000
SPARE_OUTPUT_LINES = 1_000_000
SCORE_BYTES = 500  # `comet-score` prints a file's path with each score
SCORE_LINES = 2
TRANSLATION_BYTES = 20_000
TRANSLATION_LINES = 100  # a decoder may print several hypotheses and their scores
NBEST_OUTPUT_FACTOR = 100  # multiplies the allowances for translations, for an n-best list


def archive_excess(unpacked: int, packed: int | None) -> str | None:
    """Return why a structured file, such as XML or a workbook, is too large, or None.

    If `packed` is None, the compression ratio is not checked.
    """
    if unpacked > MAX_UNPACKED_BYTES:
        return f"its content is larger than the limit of {MAX_UNPACKED_BYTES:,} bytes"
    if packed is not None and unpacked > max(SMALL_ARCHIVE_BYTES, MAX_PACKING_RATIO * packed):
        return f"it unpacks to more than the limit of {MAX_PACKING_RATIO} times its size"
    return None


def text_excess(unpacked: int, packed: int) -> str | None:
    """Return why a plain text, CSV or TSV file is too large, or None."""
    if unpacked > MAX_TEXT_BYTES:
        return f"its content is larger than the limit of {MAX_TEXT_BYTES:,} bytes"
    if unpacked > max(SMALL_TEXT_BYTES, MAX_PACKING_RATIO * packed):
        return f"it unpacks to more than the limit of {MAX_PACKING_RATIO} times its size"
    return None


def line_count_excess(lines: int) -> str | None:
    """Return why a file has too many lines to hold in memory, or None."""
    if lines > MAX_LINES:
        return f"it has more than the limit of {MAX_LINES:,} lines"
    return None


def blank_excess(lines: int, characters: int) -> str | None:
    """Return why a streamed file has too many nearly blank lines, or None."""
    if lines > MAX_BLANK_LINES and characters < MIN_MEAN_LINE_CHARACTERS * lines:
        return (
            f"it has more than the limit of {MAX_BLANK_LINES:,} lines that are blank or nearly so"
        )
    return None


def segment_excess(text: str) -> str | None:
    """Return why a segment is too long, or None if it is within the limits."""
    advice = "split it into sentences"
    if len(text) > MAX_SEGMENT_CHARACTERS:
        limit = f"the limit is {MAX_SEGMENT_CHARACTERS:,}"
        return f"the segment has {len(text):,} characters; {limit}: {advice}"
    # A word and its space take two characters, so a text this short cannot have too many words.
    if len(text) <= 2 * MAX_SEGMENT_WORDS:
        return None
    words = len(text.split())
    if words > MAX_SEGMENT_WORDS:
        return f"the segment has {words:,} words; the limit is {MAX_SEGMENT_WORDS:,}: {advice}"
    return None


def feature_excess(rows: int, features: int) -> str | None:
    """Return why an n-best list's table of features, a row per candidate, is too large, or None."""
    if features > MAX_FEATURES:
        return f"more than the limit of {MAX_FEATURES:,} features"
    if rows * features > MAX_FEATURE_VALUES:
        limit = f"the limit of {MAX_FEATURE_VALUES:,} values"
        return f"{rows:,} candidates with {features:,} features are more than {limit}"
    return None


def score_output_limit(segments: int) -> OutputLimit:
    """Return how many bytes and lines an external metric may print for this many segments."""
    return _output_limit(segments, SCORE_BYTES, SCORE_LINES)


def translation_output_limit(segments: int, is_nbest: bool) -> OutputLimit:
    """Return how many bytes and lines a decoder may write for this many segments."""
    factor = NBEST_OUTPUT_FACTOR if is_nbest else 1
    return _output_limit(segments, factor * TRANSLATION_BYTES, factor * TRANSLATION_LINES)


def _output_limit(segments: int, bytes_per_segment: int, lines_per_segment: int) -> OutputLimit:
    """Return the fixed spare allowance plus these allowances for each segment."""
    size = SPARE_OUTPUT_BYTES + segments * bytes_per_segment
    lines = SPARE_OUTPUT_LINES + segments * lines_per_segment
    return OutputLimit(size, lines)
