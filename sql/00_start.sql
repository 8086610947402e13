\echo Use "ALTER EXTENSION ashmemo UPDATE" to load this file. \quit

-- Others may be able to create functions and operators in the extension's schema.
SET LOCAL search_path = pg_catalog, pg_temp;

-- Our workers lock this table before any other, so none of them can deadlock with us from here on.
LOCK ashmemo.entries;

