"""Write today's public signatures to ``signatures.txt``."""

from tests.compatibility.test_promises import HERE, public_signatures

if __name__ == "__main__":
    (HERE / "signatures.txt").write_text("\n".join(public_signatures()) + "\n", "utf-8")
