"""The protocol in numbers with 32 digits and a separate exponent, for any number of parties."""
