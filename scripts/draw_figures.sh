#!/usr/bin/env bash
# Redraw the figures in docs/figures, and renew the results in data/paper.
set -euo pipefail
source "$(dirname "$0")/environment.sh" test
figures=$root/docs/figures
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"

gridscan reproduce --quiet -o . > /dev/null
cp threshold_curves.png cases.png block_thresholds.png best_known_rates.png key_regions.png \
    threshold_relief.png "$figures"
cp census.nc census_scan.nc cases.nc threshold_curves.nc symmetric_thresholds.nc block_thresholds.nc \
    report.md "$root/data/paper"
gridscan scan --quiet --s1 0.1 --sz 0.1 --steps none,B,AD3 --rounds 1e4:1e12:161:log -o finite.nc
gridscan plot finite.nc --overwrite -o "$figures/finite_keys.png"
gridscan link --quiet --distance 0:150:301 --source-noise 0.17 --steps none,B,AD3 --pulses 1e12 \
    --overwrite -o "$figures/link.png"
gridscan scan --quiet --s1 0:0.35:701 --sz 0:0.4:801 --variables best_steps -o best.nc
gridscan plot best.nc --overwrite -o "$figures/best_steps.png"
gridscan scan --quiet --s1 0:0.5:401 --sz 0:0.5:401 --steps B0..B3 --variables net_rate -o net.nc
gridscan plot net.nc --scale log --overwrite -o "$figures/net_rates.png"
gridscan scan --quiet --model "$root/data/examples/noise.py:damped" --axis gamma_b=0:0.6:801 \
    --axis gamma_c=0:0.6:801 --steps best -o damped.nc
gridscan plot damped.nc --variable best_steps --overwrite -o "$figures/damped.png"
gridscan link --quiet --source mdi --detector-efficiency 40% --efficiency 1.16 --distance 0:230:461 \
    --steps none,B,B2 --overwrite -o "$figures/mdi.png"
gridscan summarise --quiet --points 1001 --by case --bins 0:0.5:101 -o huge.zarr > /dev/null
gridscan plot huge.zarr --at case=1 --overwrite -o "$figures/histogram.png"
python - "$root/docs/guides/hardware.md" "$figures/design.png" <<'END'
import doctest, pathlib, sys
examples = doctest.DocTestParser().get_examples(pathlib.Path(sys.argv[1]).read_text("utf-8"))
exec("".join(each.source for each in examples))
ax.figure.savefig(sys.argv[2], dpi=200)
END
(cd "$root" && python scripts/photograph_explorer.py data/paper/census_scan.nc "$figures/explorer.png")
for noise in white local; do
    gridscan threshold --parties 2..12 --steps none,B,B2,B5,Binf --noise $noise \
        --overwrite -o "$figures/parties_$noise.png" > /dev/null
done
