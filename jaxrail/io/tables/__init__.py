"""How people write a table: text, cells, clocks, dates, totals and workbooks. It knows no railway."""
