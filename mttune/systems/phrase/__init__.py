"""The built-in phrase-based decoder, which follows Moses.

`options.py` collects translation options, `search.py` builds a lattice from them by stack decoding,
and `paths.py` reads an n-best list from the lattice. `decoder.py` joins these steps, and
`system.py` has the settings.
"""
