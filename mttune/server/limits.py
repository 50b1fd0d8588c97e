"""The limits on what one request, and all requests together, may ask of the server."""

MAX_REQUEST_BYTES = 1_000_000  # in a request's body, and separately in its URL and headers
MAX_SEGMENT_CHARACTERS = 10_000  # in a segment, or in any other field of text
MAX_SEGMENTS_PER_REQUEST = 200
MAX_CONCURRENT_REQUESTS = 128
