# Generated statements that change the tables' rows, their shape, or the rights on them.
package Changes;

use strict;
use warnings;

use List::Util qw(uniq);
use Random qw(below chance pick weighted);
use Tables;

my $POSITIONS = 12;
my $KEYS = Tables::key_count();
my $ROWS = Tables::row_count();

sub new {
    my ($class, $tables) = @_;
    return bless { tables => $tables }, $class;
}

sub any_table {
    my ($self, $test) = @_;
    return pick(grep { !$test || $test->($_) } $self->{tables}->all);
}

sub event_write {
    my ($self) = @_;
    my $tables = $self->{tables};
    my ($stream, $other) = map { $tables->any_key($tables->stream_type) } 1, 2;
    my ($position, $amount) = (1 + below($POSITIONS), below(100));

    return pick(
        "INSERT INTO events SELECT $stream, max(position) + 1, $amount FROM events WHERE stream = $stream
             HAVING max(position) < $POSITIONS;",
        "INSERT INTO events VALUES ($stream, $position, $amount)
             ON CONFLICT (stream, position) DO UPDATE SET amount = $amount;",
        "UPDATE events SET stream = $other WHERE stream = $stream AND position = $position;",
        "DELETE FROM events WHERE stream = $stream AND position @{[ pick('=', '>=') ]} $position;");
}

# Mostly of one column, so that no other change hides a change that was missed.
sub assignments {
    my ($self, $table) = @_;
    my $tables = $self->{tables};
    my @columns = uniq map { pick($tables->columns, qw(k k r r v v v n counter)) } 0 .. weighted(0 => 8, 1 => 1, 4 => 1);

    return join ', ', map { "$_ = " . $tables->value($table, $_, below(65536)) } @columns;
}

sub update {
    my ($self, $table) = @_;
    my ($name, $id) = ($table->{name}, below($ROWS + 2));
    my $target = $table->{layout} eq 'hash' ? $name : $self->{tables}->any_name($table);
    my $same = pick($self->{tables}->columns);
    my $set = weighted(
        $self->assignments($table) => 20, "$same = $same" => 1, 'counter = counter + 1' => 1, 'v = (v + 1) % 100' => 1,
        # Equal to the old value, and not the same.
        'n = round(n, 1 + (scale(n) + 1) % 3)' => 1.5, 's = initcap(s)' => 0.2,
        q{body = left(body, -1) || (right(body, 1)::int + 1) % 4} => 1);
    my $where = weighted("id = $id" => 20, 'r = ' . $self->{tables}->any_key => 1, "id % 16 = $id % 16" => 1,
        'length(body) > 2000 AND id % 2 = ' . below(2) => $set =~ /^body/ ? 20 : 0.5);

    return "UPDATE $target SET $set WHERE $where;";
}

sub insert {
    my ($self, $table) = @_;
    my ($tables, $name, $id) = ($self->{tables}, $table->{name}, below($ROWS));
    my $rows = $tables->rows($table, $id, $id + 3 < $ROWS ? $id + 3 : $id);
    my $column = pick($tables->columns);
    my @all = ('id', $tables->columns);

    return weighted(
        $tables->insert($name, "$rows WHERE id NOT IN (SELECT id FROM $name);") => 4,
        $tables->insert($name, "$rows ON CONFLICT (id) DO UPDATE SET $column = excluded.$column;") => $table->{unique} ? 1 : 0,
        "MERGE INTO $name AS t USING ($rows) AS n ON t.id = n.id WHEN MATCHED AND t.v < 15 THEN DELETE
             WHEN MATCHED AND t.v < 60 THEN UPDATE SET $column = n.$column
             WHEN NOT MATCHED THEN INSERT (@{[ join ', ', @all ]}) VALUES (@{[ join ', ', map { qq{n.$_} } @all ]});" => 1);
}

sub remove {
    my ($self, $table) = @_;
    my $tables = $self->{tables};

    return "DELETE FROM $table->{name} WHERE k = " . $tables->any_key . ';' if chance(0.1);
    return 'DELETE FROM ' . $tables->any_name($table) . ' WHERE id = ' . below($ROWS) . ';';
}

# In a range, this moves the row to another partition.
sub renumber {
    my ($self, $table) = @_;
    my $name = $table->{name};

    return "UPDATE $name SET id = (SELECT min(i) FROM generate_series(0, $ROWS - 1) AS i WHERE i NOT IN (SELECT id FROM $name))
        WHERE id = @{[ below($ROWS) ]} AND (SELECT count(DISTINCT id) FROM $name WHERE id < $ROWS) < $ROWS;";
}

# Rows of two tables that are each other's only partners.
sub couple {
    my ($self, $table) = @_;
    my ($other, $key) = ($self->any_table, $KEYS + 2 + below(50));

    return join q{ }, map {
        "UPDATE $_->[0]{name} SET $_->[1] = " . $self->{tables}->key($key, $_->[0]{ $_->[1] }) . ' WHERE id = ' . below($ROWS) . ';'
    } [ $table, 'r' ], [ $other, 'k' ];
}

# A row that is logged and never seen. It makes some conditions fail with an error.
sub poison {
    my ($self, $table) = @_;
    my $where = 'WHERE id = ' . below($ROWS);

    return "UPDATE $table->{name} SET v = -1 $where; UPDATE $table->{name} SET v = @{[ below(100) ]} $where AND v = -1;";
}

# Many rows that come and go, and somewhere among them the write that stays.
sub batch {
    my ($self, $table, $count) = @_;
    my ($name, $key) = ($table->{name}, $self->{tables}->key('i', $table->{k}));
    my $first = 1000 + below(1e8);
    my @statements = ("INSERT INTO $name (id, k, v) SELECT $first + i, $key, 200
        FROM generate_series(100, 100 + @{[ $count // 150 ]}) AS i;", "DELETE FROM $name WHERE id >= 1000;");

    splice @statements, below(3), 0, $self->update($table);
    return join q{ }, @statements;
}

sub update_all {
    my ($self, $table) = @_;
    return "UPDATE $table->{name} SET " . pick('v = (v + 1) % 100', 'counter = counter + 1', 'k = k') . ';';
}

# A write. However many there are, the tables keep about their size.
sub any_write {
    my ($self) = @_;
    my $kind = weighted(update => 60, insert => 11, remove => 7, renumber => 2, couple => 4, poison => 3,
        batch => 0.3, update_all => 0.4, event_write => 6);

    return $self->$kind($self->any_table);
}

sub toggle_part {
    my ($table) = @_;
    my ($name, $part) = ($table->{name}, $table->{parts}[1]);
    my ($leave, $join) = $table->{layout} eq 'inherited'
        ? ("$part NO INHERIT $name", "$part INHERIT $name")
        : ("$name DETACH PARTITION $part", "$name ATTACH PARTITION $part " . Tables::bounds($table, 'b'));

    # Mostly it comes back at once, after a write that its parent did not see.
    return "DO \$\$ BEGIN IF EXISTS (SELECT FROM pg_inherits WHERE inhrelid = '$part'::regclass) THEN ALTER TABLE $leave;
        ELSE ALTER TABLE $join; RETURN; END IF; UPDATE $part SET v = (v + 1) % 100 WHERE id % 8 = 0;
        @{[ chance(0.7) ? qq{ALTER TABLE $join;} : q{} ]} END \$\$;";
}

sub new_partition {
    my ($self) = @_;
    my $table = $self->any_table(sub { $_[0]{layout} eq 'range' });
    my ($name, $bounds) = ($table->{name}, Tables::bounds($table, 'c'));
    my $fill = $self->{tables}->insert("${name}_c", $self->{tables}->rows($table, $ROWS, $ROWS + below(3)));

    return "DROP TABLE IF EXISTS ${name}_c; " . pick(q{},
        "CREATE TABLE ${name}_c PARTITION OF $name $bounds;", "CREATE TABLE ${name}_c PARTITION OF $name $bounds; $fill;",
        "CREATE TABLE ${name}_c (LIKE $name INCLUDING GENERATED); $fill; ALTER TABLE $name ATTACH PARTITION ${name}_c $bounds;");
}

# DDL that changes what queries return. Views and BEGIN ATOMIC bodies keep off the column "loose".
sub any_visible_ddl {
    my ($self) = @_;
    my $tables = $self->{tables};
    my $table = $self->any_table;
    my $plain = $self->any_table(sub { $_[0]{layout} eq 'plain' })->{name};
    my $name = $table->{name};

    return weighted(
        "TRUNCATE $name; " . $tables->insert($name, $tables->rows($table, 0, @{ $table->{parts} } ? 23 : $ROWS - 1)) . ';' => 2,
        'TRUNCATE events; ' . $tables->first_events => 0.5,
        toggle_part($self->any_table(sub { @{ $_[0]{parts} } })) => 2,
        $self->new_partition => 3,
        "ALTER TABLE $name @{[ pick('ENABLE', 'DISABLE', 'FORCE', 'NO FORCE') ]} ROW LEVEL SECURITY;" => 1,
        "ALTER POLICY own ON $name USING (" . Tables::policy($table) . ');' => 1,
        Tables::my_tenant() => 1,
        "ALTER TABLE $plain ALTER loose TYPE int USING (loose + 1) % 10;" => 0.5,
        "ALTER TABLE $plain DROP IF EXISTS extra, ADD extra int DEFAULT @{[ below(10) ]};" => 1);
}

# The tenant has its rights by itself or through a group. It gets them back sooner than it loses them.
sub any_change_of_rights {
    my ($self) = @_;
    my $name = $self->any_table->{name};
    my $all = 'ALL TABLES IN SCHEMA differential';

    return weighted(
        "GRANT SELECT ON $all TO differential_tenant;" => 4,
        "REVOKE SELECT ON $name FROM differential_tenant;" => 2,
        "REVOKE SELECT ON $name FROM differential_tenant; GRANT SELECT (id, k, r, v, n, s) ON $name TO differential_tenant;" => 1,
        "REVOKE SELECT ON $all FROM differential_tenant; GRANT differential_group TO differential_tenant;" => 1,
        'REVOKE differential_group FROM differential_tenant;' => 2,
        "ALTER TABLE $name OWNER TO differential_tenant;" => 0.5,
        "ALTER TABLE $name OWNER TO differential_owner; GRANT SELECT ON $name TO differential_tenant;" => 2);
}

# DDL that must not change what queries return.
sub any_invisible_ddl {
    my ($self) = @_;
    my $table = $self->any_table;
    my ($name, $index) = ($table->{name}, pick(Tables::index_names()));
    my $leaf = pick(@{ $table->{parts} }) // $name;
    my $update = "UPDATE $leaf SET v = (v + 1) % 100 WHERE id % 8 = " . below(8);

    return weighted(
        Tables::index_on($name, $index) => 2, "DROP INDEX IF EXISTS ${name}_$index;" => 1, "ANALYZE $name;" => 1,
        "SELECT FROM memo_unwatch('$leaf');" => 3,
        "SELECT FROM memo_watch('$leaf', '{@{[ pick($self->{tables}->columns) =~ s/^(p|loose)$/k/r ]}}');" => 1,
        "ALTER TABLE $leaf DISABLE TRIGGER ALL; $update; ALTER TABLE $leaf ENABLE TRIGGER ALL;" => 1,
        "SET LOCAL session_replication_role = replica; $update;" => 0.5);
}

# As a fixture loader does it. The triggers may stay off for later transactions.
sub any_switch_of_triggers {
    my ($self) = @_;
    my $table = $self->any_table;
    my $leaf = pick(@{ $table->{parts} }) // $table->{name};
    my $switch = sub {
        "DO \$\$ BEGIN EXECUTE (SELECT format('SET LOCAL ROLE %s', relowner::regrole) FROM pg_class WHERE oid = '$leaf'::regclass);
             ALTER TABLE $leaf $_[0] TRIGGER ALL; RESET ROLE; END \$\$;";
    };

    return ("LOCK $leaf;", $switch->('DISABLE'), $self->update($table), 'SET CONSTRAINTS ALL IMMEDIATE;',
        chance(0.7) ? $switch->('ENABLE') : ());
}

# Commands for a table and one of its indexes, which run outside a transaction.
sub any_maintenance {
    my ($name, $index) = @_;
    my $schema = $name =~ s/[^.]*$//r;

    return weighted("REINDEX TABLE $name;" => 1, "REINDEX TABLE CONCURRENTLY $name;" => 2, "VACUUM FULL $name;" => 2,
        "VACUUM (FREEZE, ANALYZE) $name;" => 1,
        defined $index ? ("CLUSTER $name USING $index;" => 1, "REINDEX INDEX CONCURRENTLY $schema$index;" => 1) : ());
}

1;
