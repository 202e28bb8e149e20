#!/usr/bin/env node
// The `undici-conntrace` command.
import { main } from './command/main';

void main(process.argv.slice(2));
