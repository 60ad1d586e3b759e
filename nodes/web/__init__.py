"""The dashboard, its JSON API and the metrics. `config` and `node` load no web library."""
