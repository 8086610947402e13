#!/usr/bin/perl
# With 95% reads over 10,000 customers and 5% single-row writes, at least 90% of reads hit.
use strict;
use warnings;

use Ashmemo qw(new_cluster);
use PostgreSQL::Test::Utils qw(append_to_file run_command slurp_file);
use Test::More;

my $node = new_cluster('hit_rate', conf => ['autovacuum = off']);
my $folder = $node->basedir;

$node->safe_psql('postgres', <<'SQL');
CREATE TABLE orders (id int PRIMARY KEY, customer int);
CREATE TABLE lines (id int PRIMARY KEY, order_id int, amount int);
INSERT INTO orders SELECT i, i % 10000 FROM generate_series(0, 29999) AS i;
INSERT INTO lines SELECT i, i % 30000, i % 100 FROM generate_series(0, 89999) AS i;
CREATE INDEX ON orders (customer);
CREATE INDEX ON lines (order_id);
ANALYZE;

CREATE FUNCTION total(int) RETURNS bigint LANGUAGE plpgsql STABLE AS $$
BEGIN
    RAISE LOG 'computed';
    RETURN (SELECT sum(amount) FROM orders AS o JOIN lines ON order_id = o.id WHERE customer = $1);
END $$;
SELECT memo_wrap('total');
SELECT count(total(i)) FROM generate_series(0, 9999) AS i;
SELECT count(total(i)) FROM generate_series(0, 9999) AS i;
SQL

append_to_file("$folder/read.sql", "\\set customer random(0, 9999)\nSELECT total(:customer);\n");
append_to_file("$folder/write.sql",
    "\\set line random(0, 89999)\nUPDATE lines SET amount = amount + 1 WHERE id = :line;\n");

# Returns the number of reads, and how many of them computed.
sub run_mix {
    my ($seed) = @_;
    my $log_size = -s $node->logfile;
    my ($report, $errors) = run_command([
        'pgbench', '--no-vacuum', '--protocol=prepared', '--client=4', '--transactions=7500', "--random-seed=$seed",
        "--file=$folder/read.sql\@95", "--file=$folder/write.sql\@5", $node->connstr('postgres') ]);
    my ($reads) = $report =~ /read\.sql.*?- (\d+) transactions/s or die "pgbench failed: $errors\n";

    return ($reads, scalar(() = slurp_file($node->logfile, $log_size) =~ /LOG:\s+computed$/mg));
}

# At first every entry is fresh. The share of ended ones is steady after a few reads of each.
run_mix(1);
my ($reads, $computed) = run_mix(2);

note sprintf '%d of %d reads hit: %.1f%%', $reads - $computed, $reads, 100 - 100 * $computed / $reads;
cmp_ok($computed, '>', 0, 'the writes end entries');
cmp_ok(1 - $computed / $reads, '>=', 0.9, 'at least 90% of the reads hit');
is($node->safe_psql('postgres', q{
    SELECT count(*) FROM (SELECT customer, sum(amount) FROM orders AS o JOIN lines ON order_id = o.id GROUP BY 1) AS plain
    WHERE total(customer) = sum}), 10_000, 'every total equals the plain query');

$node->stop;
done_testing();
