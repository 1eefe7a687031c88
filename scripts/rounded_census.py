"""Print the census as plain double arithmetic takes it; see docs/guides/reproduce.md."""

from gridscan.reproduce.report import rounded_census

if __name__ == "__main__":
    for name, count in rounded_census().items():
        print(f"{name:16} {count:7,}")
