"""The native solver for any atoms and any sum of losses. See docs/native-splitting.md."""
