"""What a card and its driver both speak: APDUs, status words, TLVs and the codings of files."""
