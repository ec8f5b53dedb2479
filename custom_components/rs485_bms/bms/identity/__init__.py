"""Which pack answers at an address, and all that is learnt of it. No I/O happens here."""
