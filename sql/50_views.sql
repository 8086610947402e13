--
-- Cached views
--

CREATE FUNCTION ashmemo.loader_handler(internal)
RETURNS table_am_handler LANGUAGE c AS 'MODULE_PATHNAME', 'ashmemo_loader_handler';
COMMENT ON FUNCTION ashmemo.loader_handler IS 'loads the library, and is otherwise the heap''s';

CREATE ACCESS METHOD ashmemo_loader TYPE TABLE HANDLER ashmemo.loader_handler;
COMMENT ON ACCESS METHOD ashmemo_loader IS 'the heap, for ashmemo.loader';

CREATE MATERIALIZED VIEW ashmemo.loader USING ashmemo_loader AS SELECT WHERE false;
COMMENT ON MATERIALIZED VIEW ashmemo.loader IS
    'empty; each cached view names it, so that reading the view loads the library';

COMMENT ON FUNCTION ashmemo.view_rows IS
    'the rows of the query inside EXISTS, for views and dumps of version 0.1';

CREATE FUNCTION ashmemo.convert_views()
RETURNS void LANGUAGE c AS 'MODULE_PATHNAME', 'ashmemo_convert_views';
SELECT ashmemo.convert_views();
DROP FUNCTION ashmemo.convert_views;

