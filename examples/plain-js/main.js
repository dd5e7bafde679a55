require('./app').start();
