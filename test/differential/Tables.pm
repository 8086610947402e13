# Generated tables, and values for their columns.
#
# Every table has the same columns. k and r hold one of a few keys, in types that compare with each
# other, so any table joins with any other. A value is a function of a number, so that conditions
# and writes meet often.
package Tables;

use strict;
use warnings;

use List::Util qw(pairkeys shuffle);
use Random qw(below chance pick);

my $KEYS = 16;
my $ROWS = 48;

# How the number # becomes a key, and the types that can hold it. ? is a digit that leaves it equal.
my @FAMILIES = (
    [ '#', qw(int2 int4 int8) ],
    [ q{'key ' || #}, qw(text varchar) ],
    [ 'round(# * 0.5, 1 + ?)', qw(numeric) ],
    [ 'md5(#::text)', qw(uuid) ],
    [ q{date '2024-02-20' + #}, qw(date timestamp) ],
    [ '# * 0.25', qw(float4 float8) ],
    [ 'int4send(#)', qw(bytea) ],
    [ q{# * interval '12 hours'}, qw(interval) ],
);

my $WORDS = q{'{red,Red,green,GREEN,blue,fox,foxes,dog,Dogs,owl,ant}'::text[]};

# The columns that writers set, besides id, k and r: a type, and how the number # becomes a value.
my @COLUMNS = (
    v => [ 'int', 'CASE WHEN # % 103 > 5 THEN # % 100 END' ],
    tenant => [ 'int', '# % 2' ],
    n => [ 'numeric', q{CASE # % 211 WHEN 0 THEN 'NaN' WHEN 1 THEN 'Infinity' WHEN 2 THEN '-Infinity' WHEN 3 THEN NULL
                        ELSE round(# % 23 * 0.5, 1 + # % 7 / 5 + # % 31 / 30 * 3) END} ],
    s => [ 'text', "($WORDS)[1 + # % 12] || ' ' || ($WORDS)[1 + # / 12 % 11]" ],
    at => [ 'timestamptz', q{timestamptz '2024-03-01 00:00+00' + # % 60 * interval '5 hours'} ],
    flag => [ 'bool', 'CASE WHEN # % 7 > 0 THEN # % 3 = 0 END' ],
    doc => [ 'jsonb', q{jsonb_build_object('a', # % 16, 'k' || # % 5, round(# / 16 % 3, # % 2))} ],
    tags => [ 'int[]', 'ARRAY[# % 16, nullif(# / 16 % 17, 16)]' ],
    p => [ 'point', 'point(# % 16, # / 16 % 16)' ],
    body => [ 'text', q{repeat('x', CASE # % 17 WHEN 0 THEN 2300 WHEN 1 THEN 9000 ELSE 1 END) || # / 17 % 4} ],
    loose => [ 'int', '# % 10' ],
    counter => [ 'int', '# % 1000' ],
    late => [ 'int', '# % 10' ],
);
my %COLUMNS = @COLUMNS;

# Consecutive seeds go through all the families.
sub new {
    my ($class, $seed) = @_;
    my ($formula, @types) = @{ $FAMILIES[ $seed % @FAMILIES ] };
    my $self = bless { formula => $formula, types => \@types }, $class;
    my @layouts = shuffle('plain', 'plain', 'range', pick('hash', 'inherited', 'plain'));

    for my $n (1 .. @layouts) {
        my $layout = $layouts[ $n - 1 ];

        push @{ $self->{tables} }, {
            name => "t$n", number => $n, layout => $layout, k => $self->key_type, r => $self->key_type,
            parts => [ $layout eq 'plain' ? () : ("t${n}_a", "t${n}_b") ],
            unique => scalar($layout =~ /plain|range/), wide => chance(0.2) };
    }
    $self->{stream_type} = $self->key_type;
    return $self;
}

sub key_count { return $KEYS }
sub row_count { return $ROWS }
sub columns { return ('k', 'r', pairkeys @COLUMNS) }
sub all { my ($self) = @_; return @{ $self->{tables} } }
sub key_types { my ($self) = @_; return @{ $self->{types} } }
sub key_type { my ($self) = @_; return pick($self->key_types) }
sub stream_type { my ($self) = @_; return $self->{stream_type} }

# Whether equal keys always print alike.
sub keys_print_alike { my ($self) = @_; return $self->{formula} !~ /\?/ }

# The key with this number, which is an SQL expression.
sub key {
    my ($self, $number, $type, $digit) = @_;
    my $key = $self->{formula} =~ s/#/($number)/r;

    $digit //= 0;
    return '(' . ($key =~ s/\?/$digit/r) . ")::$type";
}

sub any_key {
    my ($self, $type) = @_;
    return $self->key(below($KEYS), $type // $self->key_type, below(3));
}

# A table, or one of its parts.
sub any_name {
    my ($self, $table) = @_;

    $table //= pick($self->all);
    return @{ $table->{parts} } && chance(0.1) ? pick(@{ $table->{parts} }) : $table->{name};
}

sub has_unique_ids {
    my ($self, $name) = @_;
    return scalar grep { $_->{unique} && $name =~ /^$_->{name}/ } $self->all;
}

# A column's value for a number, which is an SQL expression. A few keys are ones that no call asks for.
sub value {
    my ($self, $table, $column, $number) = @_;

    return $self->key("$number % ($KEYS + 2)", $table->{k}, below(3)) if $column eq 'k';
    return "CASE WHEN $number % 13 > 0 THEN " . $self->key("$number % ($KEYS + 2)", $table->{r}, below(3)) . ' END'
        if $column eq 'r';
    return $COLUMNS{$column}[1] =~ s/#/$number/gr =~ s/\s+/ /gr;
}

# A query for the rows with these ids.
sub rows {
    my ($self, $table, $first, $last) = @_;
    return "SELECT * FROM $table->{name}_rows($first, $last, @{[ below(1e6) ]})";
}

sub insert {
    my ($self, $name, $rows) = @_;
    return "INSERT INTO $name (@{[ join ', ', 'id', $self->columns ]}) $rows";
}

sub type_of {
    my ($table, $column) = @_;
    return $table->{$column} // $COLUMNS{$column}[0];
}

sub rows_function {
    my ($self, $table) = @_;
    my $results = join ', ', map { "$_ " . type_of($table, $_) } $self->columns;
    my $values = join ', ', map { $self->value($table, $_, "(hashtext('$_' || i || \$3) & 65535)") } $self->columns;

    return "CREATE FUNCTION $table->{name}_rows(int, int, int) RETURNS TABLE (id int, $results) LANGUAGE plpgsql
        AS \$\$ BEGIN RETURN QUERY SELECT i, $values FROM generate_series(\$1, \$2) AS i; END \$\$;";
}

sub first_events {
    my ($self) = @_;

    return sprintf 'INSERT INTO events SELECT %s, p, %d + p + s '
        . 'FROM generate_series(0, %d) AS s, generate_series(0, 3) AS p;',
        $self->key('s', $self->{stream_type}), below(100), $KEYS - 1;
}

# A policy reads only tables of lower numbers, so that none is recursive.
sub policy {
    my ($table) = @_;
    my $other = 't' . (1 + below($table->{number} - 1));

    return pick(q{tenant = current_setting('app.tenant')::int}, 'tenant = my_tenant()',
        q{tenant = (current_setting('app.claims')::jsonb ->> 'sub')::int},
        'tenant = (SELECT my_tenant()) OR id % ' . (2 + below(4)) . ' = 0',
        $table->{number} == 1 ? () : ("k IN (SELECT r FROM $other WHERE tenant = current_setting('app.tenant')::int)",
            "flag OR EXISTS (SELECT FROM $other o WHERE o.id = $table->{name}.id AND o.v > 40)"));
}

my @INDEXES = (
    k => [ '(k)', '(k)', '(k, id) INCLUDE (v, r)', 'USING hash (k)', '(k) WHERE tenant = 0', '(k) WHERE flag', '(k, v)' ],
    r => [ '(r)', '(r)', '(r, id) INCLUDE (v, k)', 'USING hash (r)', '(r) WHERE v > 50' ],
    v => [ '(v)', '(v, id)', '(v DESC NULLS LAST, id)', '(v NULLS FIRST)', '((v % 16)) INCLUDE (v)', '(v) WHERE flag',
        'USING brin (v)' ],
    s => [ '(lower(s))', '(lower(s)) INCLUDE (s, id)', '(s text_pattern_ops)', q{USING gin (to_tsvector('english', s))} ],
    other => [ '(at)', 'USING gin (doc)', 'USING gin (tags)', 'USING gist (p)', 'USING spgist (p)', '(n)',
        q{(((doc ->> 'a')::int))}, '(id) WHERE r IS NULL', '(doubled)' ],
);

sub index_names { return pairkeys @INDEXES }

sub index_on {
    my ($name, $index) = @_;
    my %shapes = @INDEXES;

    return "CREATE INDEX IF NOT EXISTS ${name}_$index ON $name " . pick(@{ $shapes{$index} }) . ';';
}

# A range's last part comes and goes, and so do the ids in it. Ids from 1000 are for batches.
my %BOUNDS = (a => '(MINVALUE) TO (24)', b => "(24) TO ($ROWS)", c => "($ROWS) TO (1000)", z => '(1000) TO (MAXVALUE)');

sub bounds {
    my ($table, $part) = @_;

    return "FOR VALUES FROM $BOUNDS{$part}" if $table->{layout} eq 'range';
    return 'FOR VALUES WITH (MODULUS 2, REMAINDER ' . ($part eq 'a' ? 0 : 1) . ')';
}

# Nobody sets "doubled" and "derived" by name. A wide table has some columns past the 64th.
sub column_list {
    my ($self, $table) = @_;
    my @columns = ('id int NOT NULL', 'dropped int', 'derived int', 'doubled int GENERATED ALWAYS AS (v / 10 * 2) STORED',
        map { "$_ " . type_of($table, $_) } grep { $_ ne 'late' } $self->columns);

    @columns = shuffle @columns;
    splice @columns, below(8), 0, map { "filler$_ bool" } 1 .. 62 if $table->{wide};
    return '(' . join(', ', @columns) . ')';
}

sub layout {
    my ($self, $table) = @_;
    my ($name, $layout) = @{$table}{qw(name layout)};
    my $head = "CREATE TABLE $name " . $self->column_list($table);

    return "$head;" if $layout eq 'plain';
    return ("$head;", map { "CREATE TABLE $_ () INHERITS ($name);" } @{ $table->{parts} }) if $layout eq 'inherited';
    return ("$head PARTITION BY " . ($layout eq 'hash' ? 'HASH (k);' : 'RANGE (id);'),
        (map { "CREATE TABLE ${name}_$_ PARTITION OF $name " . bounds($table, $_) . ';' } 'a', $layout eq 'range' ? 'z' : ()),
        "CREATE TABLE ${name}_b " . $self->column_list($table) . ';',
        "ALTER TABLE $name ATTACH PARTITION ${name}_b " . bounds($table, 'b') . ';');
}

# The first rows do not store "late", which is added after them.
sub create_table {
    my ($self, $table) = @_;
    my $name = $table->{name};
    my @heirs = $table->{layout} eq 'inherited' ? @{ $table->{parts} } : ();
    my $columns = join ', ', 'id', grep { $_ ne 'late' } $self->columns;
    my $fill = sub { "INSERT INTO $_[0] ($columns) SELECT $columns FROM (" . $self->rows($table, @_[ 1, 2 ]) . ') AS n;' };

    return ($self->layout($table), $self->rows_function($table),
        $table->{unique} ? "ALTER TABLE $name ADD PRIMARY KEY (id);" : (),
        chance(0.6) ? "ALTER TABLE $name ALTER body SET STORAGE EXTERNAL;" : (),
        (map { "CREATE TRIGGER derive BEFORE INSERT OR UPDATE ON $_ FOR EACH ROW EXECUTE FUNCTION derive();" } $name, @heirs),
        $fill->($name, 0, $ROWS - 1), (map { $fill->($heirs[$_], 8 * $_, 8 * $_ + 7) } 0 .. $#heirs),
        "ALTER TABLE $name DROP dropped, ADD late int DEFAULT 7;",
        (map { index_on($name, $_) } grep { chance(/^[kr]$/ ? 0.7 : 0.4) } index_names()),
        "CREATE POLICY own ON $name USING (" . policy($table) . ');',
        chance(0.5) ? "ALTER TABLE $name ENABLE ROW LEVEL SECURITY;" : (),
        chance(0.3) ? "ALTER TABLE $name FORCE ROW LEVEL SECURITY;" : (),
        (map { "ALTER TABLE $_ OWNER TO differential_owner;" } $name, @{ $table->{parts} }),
        (chance(0.5) ? 'VACUUM ' : q{}) . "ANALYZE $name;");
}

sub my_tenant {
    my $shift = below(2);

    return "CREATE OR REPLACE FUNCTION my_tenant() RETURNS int LANGUAGE plpgsql STABLE AS \$\$
        BEGIN RETURN (current_setting('app.tenant')::int + $shift) % 2; END \$\$;";
}

# No snapshot sees a row whose v is -1, so only the cache could show one to spy().
sub create {
    my ($self) = @_;
    my ($source, $target) = map { $_->{name} } grep { $_->{layout} eq 'plain' } $self->all;

    return (my_tenant(),
        q{CREATE FUNCTION derive() RETURNS trigger LANGUAGE plpgsql AS $$
              BEGIN NEW.derived := NEW.counter / 3 % 10; RETURN NEW; END $$;},
        q{CREATE FUNCTION spy(v int) RETURNS int LANGUAGE plpgsql IMMUTABLE PARALLEL SAFE AS $$
              BEGIN IF v = -1 THEN RAISE WARNING 'a function saw a row that no query can'; END IF; RETURN v; END $$;},
        (map { $self->create_table($_) } $self->all),
        "CREATE TABLE events (stream $self->{stream_type}, position int, amount int,
             PRIMARY KEY (stream, position));", $self->first_events,
        "CREATE FUNCTION follow() RETURNS trigger LANGUAGE plpgsql AS \$\$
             BEGIN UPDATE $target SET v = (v + 1) % 100 WHERE id = OLD.id; RETURN NULL; END \$\$;",
        "CREATE CONSTRAINT TRIGGER follow AFTER DELETE ON $source INITIALLY DEFERRED
             FOR EACH ROW WHEN (OLD.id < $ROWS) EXECUTE FUNCTION follow();");
}

1;
