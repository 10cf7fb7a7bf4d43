"""From a table's rows to tick records, by the rules of its layout."""
