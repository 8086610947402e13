#!/usr/bin/perl
# Workers that are busy in a database block neither dropping it nor using it as a template.
use strict;
use warnings;

use Ashmemo qw(log_has_no_error new_cluster runs wait_for);
use PostgreSQL::Test::Utils;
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

# Only a connection from before can leave work in a database that has been closed.
$node->safe_psql('postgres', 'CREATE DATABASE closed TEMPLATE db5');
my $closed_from = -s $node->logfile;
my $psql = 'psql -Xq -d postgres -c';
is_deeply([runs($node, <<"SQL", 'closed')], ["1\n2", 2], 'a closed database computes');
SELECT total(1);
\\! $psql 'ALTER DATABASE closed ALLOW_CONNECTIONS false'
CREATE TABLE unwatched AS SELECT 2 AS amount;
CREATE FUNCTION other() RETURNS int STABLE LANGUAGE plpgsql AS
    'BEGIN RAISE NOTICE ''run''; RETURN (SELECT amount FROM unwatched); END';
SELECT memo_call(other());
SQL

# The launcher takes the databases in turn, so it has come to the closed one by now.
for my $n (2 .. 4) {
    runs($node, "SELECT total($n)", 'db5');
    wait_for($node, "SELECT count(*) = $n FROM memo_entries", 'others are served meanwhile', 'db5');
}

# A worker may have been on its way in when the database closed.
cmp_ok(scalar(() = slurp_file($node->logfile, $closed_from) =~ /not currently accepting/g), '<=', 1,
    'neither workers nor helpers knock at a closed database');

$node->safe_psql('postgres', <<'SQL');
ALTER DATABASE closed ALLOW_CONNECTIONS true CONNECTION LIMIT 0;
SELECT format('ALTER DATABASE closed SET %s = 1', name) FROM pg_settings
WHERE context = 'user' AND name ~ '^(statement|transaction|idle.*)_timeout$' \gexec
SQL
{
    local $ENV{PGOPTIONS} = join q{ }, map {"-c $_=0"} split /\n/, $node->safe_psql('postgres',
        q{SELECT name FROM pg_settings WHERE context = 'user' AND name ~ '^(statement|transaction|idle.*)_timeout$'});

    runs($node, 'SELECT total(7)', 'closed');
    wait_for($node, q{SELECT count(*) = 1 FROM memo_entries WHERE resource_primary_key ~ '7'},
        'workers return, whatever the limits and timeouts', 'closed');
}
unlike(slurp_file($node->logfile, $closed_from), qr/due to .* timeout/, 'no timeout struck');
log_has_no_error($node);

done_testing();
