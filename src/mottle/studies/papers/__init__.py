"""`reproduce`: the claims of three papers, each with the computation that judges it. Start at `reproduce.py`.

The claims use only mottle's public interface, through `asker.py`.
"""
