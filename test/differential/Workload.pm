# The transactions that a client runs, as scripts for psql.
#
# DDL is not isolated by snapshots, so it could change a result between the two halves of a
# comparison. The table "gate" keeps the two apart: a comparison shares its lock, and such DDL takes
# it alone. DDL still falls between the statements of a transaction. Nothing else is coordinated.
package Workload;

use strict;
use warnings;

use Random qw(below chance pick weighted);

my @MIX = (
    reading => 50, writing => 75, reading_own_writes => 5, reading_a_cursor => 2, two_phase => 3,
    visible_ddl => 3, invisible_ddl => 2.5, upkeep => 2, storing => 4, passing_keys => 2,
);

my @PLANS = (
    q{}, q{},
    'SET LOCAL enable_seqscan = off; SET LOCAL enable_hashjoin = off; SET LOCAL enable_mergejoin = off;',
    'SET LOCAL enable_seqscan = off; SET LOCAL enable_bitmapscan = off; SET LOCAL enable_hashjoin = off;',
    'SET LOCAL enable_seqscan = off; SET LOCAL enable_indexscan = off;',
    'SET LOCAL enable_hashjoin = off; SET LOCAL enable_mergejoin = off; SET LOCAL enable_material = off;',
    'SET LOCAL random_page_cost = 0.1;',
);

my $GATE = 'LOCK gate IN ACCESS SHARE MODE;';

sub new {
    my ($class, %fields) = @_;
    return bless {%fields}, $class;
}

# Returns the kind of a transaction, and its script.
sub any {
    my ($self) = @_;
    my $kind = weighted(@MIX);

    return ($kind, join "\n", $self->$kind);
}

sub begin {
    my ($self, $isolation) = @_;

    $self->{isolation} = $isolation // weighted('READ COMMITTED' => 15, 'REPEATABLE READ' => 14, 'SERIALIZABLE' => 1);

    # If BEGIN is cancelled, the rest must not run. Planning every call anew would take most of the time.
    return ("BEGIN ISOLATION LEVEL $self->{isolation};", '\if :ERROR', '\quit', '\endif', pick(@PLANS),
        chance(0.9) ? 'SET LOCAL plan_cache_mode = force_generic_plan;' : ());
}

sub end { return chance(0.8) ? 'COMMIT;' : 'ROLLBACK;' }

sub comparison {
    my ($self) = @_;
    my $calculations = $self->{calculations};

    # Nested calls take several times as long as the others.
    my $calculation = $calculations->any(sub { !$_[0]{nests} || chance(0.4) });

    return $calculations->comparison($calculation, $self->{isolation} ne 'READ COMMITTED');
}

# Rolling back to the savepoint gives up the locks, and keeps the transaction's snapshot.
sub comparisons {
    my ($self, $count) = @_;
    my @identity = chance(0.2)
        ? ('SET LOCAL ROLE differential_tenant;', 'SET LOCAL app.tenant = ' . below(2) . ';') : ();

    return ('SAVEPOINT comparing;', $GATE, @identity, (map { $self->comparison . ';' } 1 .. $count),
        @identity || chance(0.7) ? 'ROLLBACK TO comparing;' : ());
}

sub writes {
    my ($self) = @_;
    my $tables = $self->{tables};

    return $tables->any_write if chance(0.7);
    return ('SAVEPOINT writing;', $tables->any_write, pick('ROLLBACK TO writing;', 'RELEASE writing;'),
        $tables->any_write);
}

sub reading {
    my ($self) = @_;

    return ($self->begin, chance(0.3) ? 'SET TRANSACTION READ ONLY;' : (),
        (map { $self->comparisons(1 + below(5)) } 0 .. below(3)), 'COMMIT;');
}

# The pause leaves others time to compute while the write is in progress.
sub writing {
    my ($self) = @_;
    return ($self->begin, $self->writes, chance(0.2) ? 'SELECT FROM pg_sleep(0.02);' : (), end());
}

sub reading_own_writes {
    my ($self) = @_;

    return ($self->begin, $self->writes, $self->comparisons(2), 'SAVEPOINT undone;', $self->writes,
        $self->comparisons(1), 'ROLLBACK TO undone;', $self->comparisons(1), end());
}

sub reading_a_cursor {
    my ($self) = @_;

    return ($self->begin, $GATE, 'DECLARE early CURSOR FOR ' . $self->comparison . ';',
        chance(0.5) ? $self->writes : (), $self->comparisons(2), 'FETCH early;', end());
}

sub two_phase {
    my ($self) = @_;

    return ($self->begin, $self->writes, "PREPARE TRANSACTION '$self->{name}';", $self->reading,
        $self->resolve_prepared(pick('COMMIT', 'COMMIT', 'ROLLBACK')));
}

sub resolve_prepared {
    my ($self, $outcome) = @_;

    return "SELECT format('$outcome PREPARED %L', gid) FROM pg_prepared_xacts WHERE gid = '$self->{name}' \\gexec";
}

# The timeout ends waits for a prepared transaction, which the deadlock detector cannot see through.
sub ddl {
    my ($self, @statements) = @_;

    return ($self->begin('READ COMMITTED'), q{SET LOCAL lock_timeout = '500ms';},
        'SELECT FROM pg_advisory_xact_lock(1);', @statements, chance(0.3) ? $self->comparisons(2) : (), end());
}

sub visible_ddl {
    my ($self) = @_;

    return $self->ddl('LOCK gate;',
        chance(0.5) ? $self->{tables}->any_visible_ddl : $self->{calculations}->any_redefinition);
}

sub invisible_ddl {
    my ($self) = @_;
    return $self->ddl(chance(0.8) ? $self->{tables}->any_invisible_ddl : $self->{calculations}->any_rewrapping);
}

sub upkeep {
    my ($self) = @_;

    return weighted('SELECT FROM memo_sweep();' => 4, 'SELECT FROM memo_flush();' => 2,
        $self->{calculations}->any_invalidation => 2, q{SELECT FROM memo_clear('default');} => 0.2,
        'VACUUM (SKIP_LOCKED, TRUNCATE false) ' . $self->{tables}->any_name . ';' => 1);
}

# The table "ledger" records each memo_set in the same transaction, so the two must always agree.
sub storing {
    my ($self) = @_;
    my ($key, $value) = ("$self->{name} key " . below(8), below(1e9));

    return ($self->begin('READ COMMITTED'), "SELECT FROM memo_set('$key', '$value', cache => 'ledger');",
        "INSERT INTO ledger VALUES ('$key', '$value') ON CONFLICT (key) DO UPDATE SET value = '$value';",
        end(), "SELECT 'lost', * FROM lost_values WHERE key LIKE '$self->{name} %';");
}

# Keys that never come again, so that sweeps and eviction have work.
sub passing_keys {
    my $first = below(1e9);

    return "SELECT 'wrong', i FROM generate_series($first, $first + 19) AS i
        WHERE memo_call(repeat(i::text, 100), ttl => '5 s') <> repeat(i::text, 100);";
}

1;
