"""The experiments of Arastuie, Paul and Xu (2020), with the robust method beside theirs.

Each study is a module with `study(run)`, which returns its tables and its figure.
"""
