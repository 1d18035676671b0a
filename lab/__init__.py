"""Studies, emulated radios and trials. May import common, node and fusion."""
