"""The reproduction of the paper, and the published figures that it is compared with."""
