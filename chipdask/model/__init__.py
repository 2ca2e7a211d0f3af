"""The stages put together: settings in, a result out, and results to and from storage."""
