-- What an administrator has done to our objects, by the names that they had in 0.1.
REVOKE EXECUTE ON FUNCTION memo_wrap(text, interval, text[], text, text, text[], boolean), memo_flush(),
    memo_invalidate(text, "any") FROM PUBLIC;
GRANT EXECUTE ON FUNCTION memo_wrap(text, interval, text[], text, text, text[], boolean), memo_flush(),
    memo_invalidate(text, "any"), memo_reset_stats(text) TO keeper;
REVOKE SELECT ON memo_entries, memo_stats FROM PUBLIC;
GRANT SELECT ON memo_entries, memo_stats, ashmemo.caches TO keeper;
