// The floor for a message to another process: sends COUNT lines through `cat`, one at a time, and prints the rate.
import { spawn } from "node:child_process";

const count = Number(process.argv[2]);
const line = `${JSON.stringify({ name: "bench:tick", id: crypto.randomUUID(), payload: { index: 1 } })}\n`;
const cat = spawn("cat", { stdio: ["pipe", "pipe", "inherit"] });
const start = performance.now();
let echoed = 0;
cat.stdout.on("data", () => {
  if (++echoed < count) return void cat.stdin.write(line);
  console.log(Math.round((count * 1000) / (performance.now() - start)));
  cat.stdin.end();
});
cat.stdin.write(line);
