#!/usr/bin/perl
# Workers that are busy in a database block neither dropping it nor using it as a template.
use strict;
use warnings;

use Ashmemo qw(log_has_no_error new_cluster runs wait_for);
use Test::More;

# With these intervals a worker is nearly always on its way into each database.
my $node = new_cluster('server', conf => ['autovacuum = off',
    map {"ashmemo.${_}_interval = 10ms"} qw(flush ttl_sweep size_sweep)]);

$node->safe_psql('postgres', 'CREATE DATABASE db0');
$node->safe_psql('db0', <<'SQL');
CREATE EXTENSION ashmemo;
CREATE TABLE line AS SELECT 1 AS amount;
CREATE FUNCTION total(n int) RETURNS int STABLE LANGUAGE plpgsql AS $$
BEGIN RAISE NOTICE 'run'; RETURN n * (SELECT amount FROM line); END $$;
SELECT memo_wrap('total'), memo_watch('line');
SQL

sub succeeds {
    my ($sql) = @_;

    return is(($node->psql('postgres', $sql))[2], '', $sql);
}

for my $n (0 .. 4) {
    my ($database, $next) = ("db$n", 'db' . ($n + 1));

    is_deeply([runs($node, 'SELECT total(1); SELECT total(1)', $database)], ["1\n1", 1],
        "$database computes once");
    wait_for($node, "SELECT count(*) > 0 FROM memo_entries", "a worker has been to $database", $database);

    # Leave entries for the worker to write.
    runs($node, 'SELECT count(total(i)) FROM generate_series(2, 300) AS i', $database);
    succeeds("CREATE DATABASE $next TEMPLATE $database");
    succeeds("ALTER DATABASE $database RENAME TO doomed");
    succeeds('DROP DATABASE doomed' . ($n % 2 ? ' WITH (FORCE)' : ''));
}

wait_for($node, 'SELECT memo_memory_used() = 0', 'the entries of dropped databases leave shared memory');

runs($node, 'SELECT total(1)', 'db5');
wait_for($node, 'SELECT count(*) = 1 FROM memo_entries', 'workers still serve the database that is left', 'db5');
log_has_no_error($node);

done_testing();
