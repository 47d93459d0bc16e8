"""The compiled methods for losses with kinks: ranks and hinges. See docs/native-ranks.md."""
