"""The live view: a run publishes how it goes, and ``isac monitor`` shows that on a web page."""
