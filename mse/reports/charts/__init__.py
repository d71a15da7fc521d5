"""Charts as plain descriptions, drawn as SVG for the page or as matplotlib figures."""
