"""This package turns a table's rows into tick records, by the rules of its layout."""
