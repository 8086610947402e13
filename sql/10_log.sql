--
-- The log of changed rows
--

CREATE TABLE ashmemo.changed_rows (
    relation oid NOT NULL
);
COMMENT ON TABLE ashmemo.changed_rows IS 'the rows of watched tables that each transaction changed';

-- Changing this table is also what tells other backends to look our objects up again.
ALTER TABLE ashmemo.changes SET (autovacuum_analyze_scale_factor = 1);

