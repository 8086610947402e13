#!/usr/bin/perl
# A short differential run over three schemas. SEED in the environment chooses the first;
# scripts/differential makes long runs.
use strict;
use warnings;

use lib 'test/differential';

use Ashmemo qw(new_cluster);
use Differential;
use Test::More;

my $node = new_cluster('differential', conf => [ Differential::settings() ]);
my $first_seed = $ENV{SEED} // 1;
my %totals;

for my $seed ($first_seed .. $first_seed + 2) {
    my $load = Differential->new(connection => $node->connstr('postgres'), seed => $seed)->start;

    $load->advance(comparisons => 10_000, map { ("transactions: $_" => 1) } qw(visible_ddl two_phase upkeep reading_a_cursor));
    $load->stop;
    is(join("\n", $load->problems), q{}, "seed $seed: no difference, and no unexpected error");

    my $counts = $load->counts;
    $totals{$_} += $counts->{$_} for keys %{$counts};
}

note "$_: $totals{$_}" for sort keys %totals;

# Every schema starts cold, so a short run has fewer hits than a long one.
cmp_ok($totals{hits}, '>', $totals{comparisons} / 3, 'many of the comparisons were hits');
cmp_ok($totals{"hits of $_"} // 0, '>', 0, "hits of $_ were among them")
    for 'memo_call', 'wrapped functions', 'views', 'pages', 'folds', 'aggregate views',
    'statements (simple)', 'statements (extended)';
cmp_ok($totals{'refreshed of aggregate views'} // 0, '>', 0, 'and totals that were brought up to date');

$node->stop;
done_testing();
