"""This folder shows a result, as pictures, reports and text. matplotlib is imported late, as most runs draw nothing."""
