"""Who is asking: its redirect URIs, and how it proves itself."""
