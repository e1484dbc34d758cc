"""pixelmatch as Playwright uses it, on a folder of screenshots in one node process."""

from pathlib import Path

# Prints the name of each page that fails, and exits with 1 if any does.
_SCRIPT = """
const fs = require("fs"), path = require("path"), url = require("url");
const [installed, shots, baseline] = process.argv.slice(1);
const find = name => require.resolve(name, { paths: [installed] });
const { PNG } = require(find("pngjs"));
import(url.pathToFileURL(find("pixelmatch"))).then(({ default: pixelmatch }) => {
  for (const name of fs.readdirSync(shots, { recursive: true })) {
    if (!name.endsWith(".png")) continue;
    const read = folder => PNG.sync.read(fs.readFileSync(path.join(folder, name)));
    const [a, b] = [baseline, shots].map(read);
    const resized = a.width !== b.width || a.height !== b.height;
    if (resized || pixelmatch(a.data, b.data, null, a.width, a.height, { threshold: 0.2 })) {
      console.log(name);
      process.exitCode = 1;
    }
  }
});
"""


def pixelmatch_command(installed: Path, shots: Path, baseline: Path) -> list[str]:
    """`installed` is a folder in which `npm install pixelmatch pngjs` was run."""
    return ["node", "-e", _SCRIPT, *(str(path.resolve()) for path in (installed, shots, baseline))]
