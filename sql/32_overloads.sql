--
-- Overloads that only steer the parser.  Anyone may call them, since each checks the
-- grants of the function that it stands beside.
--

CREATE TYPE ashmemo.untyped;
CREATE FUNCTION ashmemo.untyped_in(cstring) RETURNS ashmemo.untyped
LANGUAGE internal IMMUTABLE STRICT PARALLEL SAFE AS 'textin';
COMMENT ON FUNCTION ashmemo.untyped_in IS 'as for text';
CREATE FUNCTION ashmemo.untyped_out(ashmemo.untyped) RETURNS cstring
LANGUAGE internal IMMUTABLE STRICT PARALLEL SAFE AS 'textout';
COMMENT ON FUNCTION ashmemo.untyped_out IS 'as for text';
CREATE FUNCTION ashmemo.untyped_recv(internal) RETURNS ashmemo.untyped
LANGUAGE internal STABLE STRICT PARALLEL SAFE AS 'textrecv';
COMMENT ON FUNCTION ashmemo.untyped_recv IS 'as for text';

-- The parser prefers the category of strings for what has no type, and nothing else casts to this.
CREATE TYPE ashmemo.untyped (
    INPUT = ashmemo.untyped_in, OUTPUT = ashmemo.untyped_out, RECEIVE = ashmemo.untyped_recv,
    LIKE = text, CATEGORY = 'S');
COMMENT ON TYPE ashmemo.untyped IS 'a literal or a parameter that is yet to be read as its real type';

CREATE FUNCTION @extschema@.memo_invalidate(name text, VARIADIC args ashmemo.untyped[])
RETURNS void LANGUAGE c AS 'MODULE_PATHNAME', 'ashmemo_invalidate';
COMMENT ON FUNCTION @extschema@.memo_invalidate(text, ashmemo.untyped[]) IS
    'drop the entries of one call, whose arguments come without types';

CREATE FUNCTION @extschema@.memo_invalidate_resource(resource text, VARIADIC primary_key ashmemo.untyped[])
RETURNS void LANGUAGE c AS 'MODULE_PATHNAME', 'ashmemo_invalidate_resource';
COMMENT ON FUNCTION @extschema@.memo_invalidate_resource(text, ashmemo.untyped[]) IS
    'drop the entries of one record''s calculations, whose key comes without types';

CREATE FUNCTION @extschema@.memo_get(key text, fallback character, cache text DEFAULT NULL)
RETURNS character LANGUAGE c PARALLEL RESTRICTED AS 'MODULE_PATHNAME', 'ashmemo_get_padded';
COMMENT ON FUNCTION @extschema@.memo_get(text, character, text) IS
    'a key''s value of type char(n), or the fallback';

GRANT EXECUTE ON FUNCTION
    @extschema@.memo_invalidate(text, ashmemo.untyped[]),
    @extschema@.memo_invalidate_resource(text, ashmemo.untyped[]),
    @extschema@.memo_get(text, character, text)
TO PUBLIC;

