"""Stock that must sell by a date: its demand, and a unit's worth. docs/stock.md has the method."""
