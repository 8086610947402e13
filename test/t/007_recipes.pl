#!/usr/bin/perl
# The SQL in the recipes and in the README runs, and gives the results that they show.
use strict;
use warnings;

use Ashmemo qw(new_cluster);
use PostgreSQL::Test::Utils qw(slurp_file);
use Test::More;

my $node = new_cluster('main', conf => ['autovacuum = off']);

sub sql_of { my ($markdown) = @_; return join '', $markdown =~ /^```sql\n(.*?)^```$/msg; }

# Run SQL in a new connection, and return the rows that it prints.
sub rows_of {
    my ($database, $sql, $description) = @_;
    my ($status, $output, $errors) = $node->psql($database, $sql, extra_params => ['-F', ' | ']);

    is($status, 0, "$description: runs") or diag($errors);
    return [grep {length} split /\n/, $output];
}

my (undef, @recipes) = split /^## /m, slurp_file('docs/recipes.md');
is(scalar @recipes, 7, 'there are seven recipes');
for my $recipe (@recipes) {
    my ($title) = $recipe =~ /(.*)/;
    my @shown = $recipe =~ /^-- => (.*)/mg;

    is_deeply(rows_of('postgres', sql_of($recipe), $title), \@shown, "$title: gives the rows shown");
}

# In the README, a comment that starts with a number gives its statement's result.
my $example = sql_of(slurp_file('README.md'));
my @promised;
$example =~ s/;\s*-- (\d+).*/push @promised, $1; ";\n\\echo promised"/ge;
$node->safe_psql('postgres', 'CREATE DATABASE readme');
my $printed = join "\n", @{ rows_of('readme', $example, 'README') };
ok(@promised, 'README: shows results');
is_deeply([$printed =~ /^(.*)\npromised$/mg], \@promised, 'README: gives them');
is($node->safe_psql('readme', 'SELECT sum(hits) > 0 FROM memo_stats'), 't', 'README: has a hit');

$node->stop;
done_testing();
