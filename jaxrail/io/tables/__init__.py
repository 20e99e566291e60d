"""This folder reads tables as people write them: text, cells, clocks, dates, totals and workbooks.

It knows no railway.
"""
