"""The Fletcher-32 checksum with which HDF5 ends each chunk of a netCDF file.

HDF5 and numcodecs take one word at a time, and on one thread, which is slower than the disk.
"""

from gridscan.simd.compiler import Kernel, WordTableOut

_MODULUS = 2**16 - 1


@Kernel
def fletcher_sums(rows: WordTableOut, length: int, sums: WordTableOut) -> None:
    """For the first `length` words of each row, their sum and the sum of their running sums.

    Both are as in ones' complement arithmetic, so 0 only if all words are. HDF5 reads words with
    their bytes swapped, which swaps the bytes of these sums and nothing else.
    """
    for row in range(len(rows)):
        words, plain, running = rows[row], 0, 0
        for index in range(length):  # 64 bits hold the sums of 2^24 words
            plain += words[index]
            running += (length - index) * words[index]
        sums[row, 0] = plain and (plain - 1) % _MODULUS + 1
        sums[row, 1] = running and (running - 1) % _MODULUS + 1
