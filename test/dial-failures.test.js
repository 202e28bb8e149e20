'use strict';
const { testSituations } = require('./support/harness');

testSituations(require('./situations/dial-failures'));
