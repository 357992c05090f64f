// Bundles the broker's web page into src/server/web/assets.js. Plain Node 20, since an install runs it too.
import { spawnSync } from "node:child_process";
import { readFileSync, renameSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";

const WEB = fileURLToPath(new URL("../src/server/web", import.meta.url));

/**
 * @param {string} bun The Bun that bundles.
 * @param {Record<string, string | undefined>} env
 */
export function buildPage(bun, env) {
  const read = (name) => readFileSync(join(WEB, "page", name), "utf8");
  const bundle = (name) => {
    const { status, stdout } = spawnSync(bun, ["build", "--minify", "--target=browser", name], {
      cwd: join(WEB, "page"),
      env,
      encoding: "utf8",
      maxBuffer: 16 * 1024 * 1024,
      stdio: ["ignore", "pipe", "inherit"],
    });
    if (status !== 0) throw new Error(`Bun could not bundle the web page's ${name}`);
    return stdout;
  };
  const assets = {
    html: read("index.html"),
    icon: read("icon.svg"),
    script: bundle("main.ts"),
    style: bundle("styles/main.css"),
  };
  const output = join(WEB, "assets.js");
  // Another build may be reading it.
  writeFileSync(`${output}.${process.pid}`, `export const ASSETS = ${JSON.stringify(assets)};\n`);
  renameSync(`${output}.${process.pid}`, output);
}
